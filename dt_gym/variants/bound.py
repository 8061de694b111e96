"""The lower bound of a variant: the optimum of its problem when devices may share blocks."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..envs.subclassing import VariantError
from ..errors import BadInput, Infeasible
from ..model.instance import Instance
from ..model.limits import Limits
from ..optimum import bound as papers_bound
from ..optimum.curves import Curve, tangents
from ..optimum.deadline import GRACE_S, Deadline, ticking
from ..optimum.relaxation import require_size
from .variant import Variant, split_variant

if TYPE_CHECKING:
    from .solver import Solver

MAX_DEVICE_SLOTS = 5000
_TOLERANCE = 1e-3
"""How far an episode may be below the bound: it may pass each limit by the checker's tolerance."""
_PROVEN_EXCESS = 1e-4
"""The share by which the limits must be passed, at best, for infeasibility to be beyond doubt."""


def lower_bound(
    instance: Instance, *, env_class: Any = None, episode: int = 0, **settings: float
) -> float:
    """Return a total delay, in seconds, that no feasible plan beats.

    It is the optimum of a problem in which devices may share blocks. Raises `Infeasible` if even
    that has no solution, which proves that the instance has no feasible plan.

    - `env_class`: a subclass of `PlainEnv` with `extend_problem`, or `"file.py:Class"`. The bound
      is then on the objective of that problem, and further keywords are the class's own settings.
    - `episode`: the episode's number, which decides what the class's `draw_episode` draws.
    """
    variant, others = split_variant({"env_class": env_class, **settings})
    if others:
        own = ", ".join(variant.settings) if variant else ""
        raise BadInput(
            f"lower_bound takes only the own settings of env_class ({own or 'there are none'}), "
            f"not {', '.join(others)}; the instance holds all other settings"
        )
    if variant is None:
        if episode:
            raise BadInput("episode only decides the draws of an env_class; leave it out")
        return papers_bound.lower_bound(instance)
    if not variant.has_problem:
        raise BadInput(
            f"{variant.name} has no extend_problem, and so no bound of its own; write one as "
            "docs/variants.md shows, or leave out env_class for the bound of the paper's model"
        )
    return variant_bound(variant, instance, episode)


def variant_bound(
    variant: Variant, instance: Instance, episode: int = 0, time_limit_s: float | None = None
) -> float:
    """Return an objective that no feasible episode beats, if the variant's problem is right.

    Raises `Infeasible` only if that is proven, `SolverFailed` if the solver gives up,
    `VariantError` for a mistake in the problem, and `OutOfTime` past `time_limit_s`.
    """
    require_solvable(instance)
    # CVXPY takes a second to import, which the paper's model should not pay.
    import cvxpy as cp

    from .problem import Problem
    from .solver import NEGLIGIBLE, Solver

    deadline = Deadline(max(time_limit_s or math.inf, GRACE_S))
    with ticking("the lower bound"):
        solver = Solver(Problem(instance, variant.start(instance, episode)), deadline)
        link = solver.link(_around_the_curve(instance))
        limits = [limit <= 0 for _, limit in solver.limits]
        relaxation = cp.Problem(cp.Minimize(solver.objective), link + limits)
        status = solver.run(relaxation)
        if status != cp.OPTIMAL:
            _raise_if_infeasible(solver, link)
            raise solver.failure(status)
    bound = float(relaxation.value)
    if bound < -NEGLIGIBLE:
        raise solver.problem.fault(
            f"the objective can fall to {bound * solver.objective_size:.3g}, but a score needs "
            "a positive one; add a constant here and in info['objective']"
        )
    # The solver's optimum may be a little too high, and a bound must err on the low side.
    return max(bound - NEGLIGIBLE / 5, 0) * solver.objective_size


def require_solvable(limits: Limits) -> None:
    """Refuse an instance that is too large for a problem in CVXPY."""
    solvers = "convex, convex_mpc and the bound of a class with extend_problem"
    require_size(limits, MAX_DEVICE_SLOTS, solvers)


def require_not_beaten(variant: Variant, objective: float, bound: float, episode: int) -> None:
    """Stop if a feasible episode beats the bound, as no score against it could be trusted."""
    if objective < bound * (1 - _TOLERANCE):
        raise VariantError(
            f"the problem of {variant.name} is too strict: episode {episode} was feasible with an "
            f"objective of {objective:.5g}, below the bound of {bound:.5g}; make extend_problem "
            "allow all that the environment allows, and count no cost that it does not"
        )


def _around_the_curve(instance: Instance) -> Curve:
    """Return a polygon that holds every real transmission, even one that delivers nothing.

    Wasted airtime or energy never pays in the paper's model, but under a variant's limits it may.
    """
    power_w, goodput = tangents(instance)
    nothing = np.zeros_like(goodput[:1])
    return Curve(
        np.concatenate([nothing, power_w, power_w[-1:]]),
        np.concatenate([nothing, goodput, nothing]),
    )


def _raise_if_infeasible(solver: "Solver", link: list[Any]) -> None:
    """Find the least share by which all limits must be widened, and name those that decide it."""
    import cvxpy as cp

    excess = cp.Variable(nonneg=True)
    widened = [(name, limit <= excess) for name, limit in solver.limits]
    least = cp.Problem(cp.Minimize(excess), link + [limit for _, limit in widened])
    if solver.run(least) == cp.OPTIMAL and least.value > _PROVEN_EXCESS:
        names = dict.fromkeys(name for name, limit in widened if np.sum(limit.dual_value) > 1e-4)
        raise Infeasible(
            f"no plan keeps the limits of {solver.problem.model_name}, because these cannot all "
            f"hold: {', '.join(names)}; loosen the settings behind one of them"
        )
