"""Holds a variant's problem against its environment, by playing a solution."""

import numpy as np

from ..model.instance import Instance
from ..optimum.deadline import Deadline
from .bound import require_solvable
from .plans import replay, solve_rounded
from .problem import Problem
from .solver import Solver
from .variant import Variant

_TOLERANCE = 1e-3
"""The share of a table's largest entry by which the two may differ."""
_REMEDY = "make extend_problem and follow_solution state what the environment does"


def check_problem(variant: Variant, instance: Instance, episode: int = 0) -> None:
    """Raise `VariantError` with the first slot and quantity in which the two differ."""
    require_solvable(instance)
    # The problem is about the expected bits, which no sampled loss would match.
    instance = instance.replace(loss_draws=None)
    problem = Problem(instance, variant.start(instance, episode))
    solver = Solver(problem, Deadline())
    mixed = solve_rounded(solver, solver.solve())
    # With one power for each transmission, the problem's link is exact.
    solution = solver.refine(mixed, [1.0])
    played = replay(variant.start(instance, episode), solver, solution)

    differences = []
    for name, links in {"delivered_bits": "carried_bits", "energy_j": "radio_energy_j"}.items():
        stated, real = getattr(problem, name).value, getattr(played, name)
        allowed = _TOLERANCE * np.abs(stated).max() + 1e-6 * problem.unknowns[links].typical
        if (differs := np.argwhere(~(np.abs(stated - real) <= allowed))).size:
            slot, device = differs[0]
            differences.append((slot, name, device, stated[slot, device], real[slot, device]))
    if differences:
        slot, name, device, stated, real = min(differences)
        raise problem.fault(
            f"{name} of device {device} in slot {slot} (both from 0) is {stated:.5g}, but playing "
            f"that solution gives {real:.5g}; {_REMEDY}"
        )
    if solution.excess:
        # Such a solution shows only whether the problem forbids what the environment allows.
        worst = max(solution.excess, key=solution.excess.__getitem__)
        if played.feasible and solution.excess[worst] > _TOLERANCE:
            raise problem.fault(
                f"a solution breaks the limit {worst!r}, but the environment "
                f"finds it feasible, so the problem is too strict; {_REMEDY}"
            )
        return
    if not played.feasible:
        kind = played.broken[0]
        slots = np.flatnonzero(played.costs.get(kind, ()))
        place = f" in slot {slots[0]} (from 0)" if slots.size else ""
        raise problem.fault(
            f"a solution keeps every limit, but playing it breaks {kind!r}{place}; state that "
            f"limit in problem.limits[{kind!r}] as strictly as the environment does"
        )
    allowed = _TOLERANCE * abs(solution.objective) + 1e-6 * solver.objective_size
    if not abs(solution.objective - played.objective) <= allowed:
        raise problem.fault(
            f"a solution has the objective {solution.objective:.5g}, but playing it gives "
            f"{played.objective:.5g}; make problem.objective the sum of info['objective'], "
            "which is the delay unless the class sets it"
        )
