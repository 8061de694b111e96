"""Running one method on one instance."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import BadInput, DtGymError, Infeasible, NoPlanFound, Stopped
from ..model.checker import check
from ..model.instance import Instance
from ..model.plan import Plan
from .isolation.processes import Pool
from .isolation.remote import Remote, host
from .isolation.worker_main import Raised
from .options import Options, check_time_limit
from .player import Attempt, Player, has_foresight, is_shielded

__all__ = [
    "Attempt",
    "attempt",
    "check_time_limit",
    "has_foresight",
    "hosted",
    "is_shielded",
    "judged",
    "run",
    "solve",
]


def attempt(policy: Any, instance: Instance, shield: bool, time_limit_s: float | None) -> Attempt:
    """Reset a loaded method and run it, without judging the plan."""
    return Player(policy, Options(shield, time_limit_s)).attempt(instance)


@contextmanager
def hosted(method: Any, options: Options, isolate: bool) -> Iterator[Player | Remote]:
    """Load a method for some episodes: here, or with `isolate` in a worker process."""
    name = method if isinstance(method, str) else "the method"
    with Pool() as pool:
        try:
            player = host(method, options, pool if isolate else None)
            options.require_used([player.description])
            yield player
        except Raised as error:
            raise DtGymError(f"{name} raised {error} at {error.args[1]}") from None
        except Stopped as error:
            raise Stopped(f"{name}: {error}") from None


def judged(player: Player | Remote, instance: Instance, time_limit_s: float | None) -> Attempt:
    """Run an episode, and raise `Infeasible` if it fails because no plan exists."""
    try:
        result = player.attempt(instance)
    except (Infeasible, NoPlanFound) as error:
        _raise_if_impossible(instance, time_limit_s)
        if isinstance(error, Infeasible) and instance.loss_draws is not None:
            raise NoPlanFound(f"no plan works in expectation, only with luck: {error}") from None
        raise
    if check(instance, result.plan).broken:
        _raise_if_impossible(instance, time_limit_s)
    return result


def run(
    instance: Instance,
    method: Any,
    *,
    shield: bool = False,
    time_limit_s: float | None = None,
    actions: str | None = None,
    wrap: Any = None,
    normalize: Any = None,
    per_device: bool | None = None,
    isolate: bool = False,
) -> Attempt:
    """Like `solve`, but return the method's time and report with its plan.

    `actions`, `wrap`, `normalize` and `per_device` give a policy the environment that it was
    trained in. `isolate` runs the method in a worker process, which the time limit can stop.
    """
    options = Options(shield, time_limit_s, actions, wrap, normalize, per_device)
    if not isinstance(instance, Instance):
        raise BadInput(f"the instance is a {type(instance).__name__}; use Instance.load(path)")
    with hosted(method, options, isolate) as player:
        return judged(player, instance, time_limit_s)


def solve(instance: Instance, method: Any = "alternating", **options: Any) -> Plan:
    """Return a method's plan; `options` as for `run`. A causal method may break a limit.

    Raises `Infeasible` if no plan exists, and `NoPlanFound` if a planner merely found none.
    """
    return run(instance, method, **options).plan


def _raise_if_impossible(instance: Instance, time_limit_s: float | None) -> None:
    from ..optimum.bound import try_bound

    try_bound(instance, time_limit_s)
