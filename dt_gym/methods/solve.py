"""Running one method on one instance."""

import copy
import time
from dataclasses import dataclass, field
from typing import Any

from ..errors import BadInput, Infeasible, NoPlanFound
from ..model.checker import check
from ..model.instance import Instance
from ..model.plan import Plan
from .loading import load


@dataclass(frozen=True)
class Attempt:
    """A method's plan, the time that it took, and what it reports (such as `history_s`)."""

    plan: Plan
    seconds: float
    report: dict[str, Any] = field(default_factory=dict)


def has_foresight(policy: Any) -> bool:
    """Return whether a loaded method is handed the instance."""
    return hasattr(policy, "plan")


def is_shielded(policy: Any, shield: bool) -> bool:
    """Return whether a loaded method plays through the shield: its own choice, or else `shield`."""
    own = getattr(policy, "shield", None)
    return not has_foresight(policy) and (own if isinstance(own, bool) else bool(shield))


def check_time_limit(time_limit_s: float | None) -> None:
    """Refuse a time limit that is not a positive number."""
    if time_limit_s is not None and not (
        isinstance(time_limit_s, int | float) and time_limit_s > 0
    ):
        raise BadInput(f"the time limit is {time_limit_s!r}; give a positive number of seconds")


def attempt(policy: Any, instance: Instance, shield: bool, time_limit_s: float | None) -> Attempt:
    """Reset a loaded method and run it, without judging the plan."""
    if hasattr(policy, "reset"):
        policy.reset()
    if not has_foresight(policy):
        from .play import play

        return Attempt(*play(policy, instance, is_shielded(policy, shield)))
    if time_limit_s is not None and hasattr(policy, "time_limit_s"):
        policy = copy.copy(policy)
        policy.time_limit_s = time_limit_s
    # A copy, so that nothing the planner does to it changes what is scored.
    visible = instance.replace(loss_draws=None)
    started = time.perf_counter()
    plan = policy.plan(visible)
    seconds = time.perf_counter() - started
    if not isinstance(plan, Plan):
        raise BadInput(f"plan() returned a {type(plan).__name__}; return a dt_gym.Plan")
    report = getattr(policy, "report", None)
    return Attempt(Plan(**dict(plan)), seconds, dict(report) if isinstance(report, dict) else {})


def run(
    instance: Instance, method: Any, *, shield: bool = False, time_limit_s: float | None = None
) -> Attempt:
    """Like `solve`, but return the method's time and report with its plan."""
    check_time_limit(time_limit_s)
    if not isinstance(instance, Instance):
        raise BadInput(f"the instance is a {type(instance).__name__}; use Instance.load(path)")
    policy = load(method)
    try:
        result = attempt(policy, instance, shield, time_limit_s)
    except (Infeasible, NoPlanFound) as error:
        _raise_if_impossible(instance, time_limit_s)
        if isinstance(error, Infeasible) and instance.loss_draws is not None:
            raise NoPlanFound(f"no plan works in expectation, only with luck: {error}") from None
        raise
    if check(instance, result.plan).broken:
        _raise_if_impossible(instance, time_limit_s)
    return result


def solve(
    instance: Instance,
    method: Any = "alternating",
    *,
    shield: bool = False,
    time_limit_s: float | None = None,
) -> Plan:
    """Return a method's plan. A causal method plays the episode, and may break a limit.

    Raises `Infeasible` if no plan exists, and `NoPlanFound` if a planner merely found none.
    """
    return run(instance, method, shield=shield, time_limit_s=time_limit_s).plan


def _raise_if_impossible(instance: Instance, time_limit_s: float | None) -> None:
    from ..optimum.bound import try_bound

    try_bound(instance, time_limit_s)
