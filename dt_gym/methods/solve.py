"""Running one method on one instance."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..console import note
from ..errors import BadInput, DtGymError, Infeasible, NoPlanFound, Stopped
from ..model.checker import check
from ..model.instance import Instance
from ..model.plan import Plan
from .failures import MethodError, reason
from .isolation.processes import WorkerPool
from .isolation.remote import RemotePlayer, make_player
from .options import Options, check_time_limit
from .player import Attempt, Player, has_foresight, is_shielded

__all__ = [
    "Attempt",
    "attempt",
    "bound_if_known",
    "check_time_limit",
    "checked_attempt",
    "has_foresight",
    "is_shielded",
    "open_player",
    "play",
    "run",
    "solve",
]


def attempt(policy: Any, instance: Instance, shield: bool, time_limit_s: float | None) -> Attempt:
    """Reset a loaded method and run it, without checking the plan."""
    return Player(policy, Options(shield, time_limit_s)).attempt(instance)


def play(policy: Any, instance: Instance, shield: bool) -> tuple[Plan, float]:
    """Return what a causal policy did, after the shield, and the seconds that it took."""
    made = attempt(policy, instance, shield, None)
    return made.plan, made.seconds


@contextmanager
def open_player(method: Any, options: Options, isolate: bool) -> Iterator[Player | RemotePlayer]:
    """Load a method for some episodes: here, or with `isolate` in a worker process."""
    name = method if isinstance(method, str) else "the method"
    with WorkerPool() as pool:
        try:
            player = make_player(method, options, pool if isolate else None)
            options.require_used([player.description])
            yield player
        except MethodError as error:
            raise DtGymError(f"{name} raised {error} at {error.args[1]}") from None
        except Stopped as error:
            raise Stopped(f"{name}: {error}") from None


def checked_attempt(
    player: Player | RemotePlayer, instance: Instance, time_limit_s: float | None, episode: int = 0
) -> Attempt:
    """Run an episode, and raise `Infeasible` if it fails because no plan exists."""
    try:
        result = player.attempt(instance, episode=episode)
    except (Infeasible, NoPlanFound) as error:
        bound_if_known(instance, time_limit_s)
        if isinstance(error, Infeasible) and instance.loss_draws is not None:
            raise NoPlanFound(f"no plan works in expectation, only with luck: {error}") from None
        raise
    if check(instance, result.plan).broken:
        bound_if_known(instance, time_limit_s)
    return result


def bound_if_known(instance: Instance, time_limit_s: float | None) -> float | None:
    """Return the lower bound, or None if it cannot be had. A plan stands without it.

    Raises `Infeasible` if it proves that no plan exists.
    """
    try:
        from ..optimum.bound import try_bound

        return try_bound(instance, time_limit_s)
    except Infeasible:
        raise
    except Exception as error:
        note(f"there is no lower bound for this instance: {reason(error)}")
        return None


def solve(
    instance: Instance,
    method: Any = "alternating",
    *,
    shield: bool = False,
    time_limit_s: float | None = None,
    actions: str | None = None,
    wrap: Any = None,
    normalize: Any = None,
    per_device: bool | None = None,
    deterministic: bool = True,
    seed: int | None = None,
    isolate: bool = False,
) -> Plan:
    """Return the plan that a method makes for one instance. A causal method may break a limit.

    - `method`: a built-in method's name, a training run's folder, `"file.py:object"`,
      `"module:object"`, or the policy or planner itself.
    - `shield`: make a causal policy's actions safe, unless it has a `shield` attribute of its own.
    - `time_limit_s`: the seconds that a method gets for an episode.
    - `actions`: the kind of action that the policy was trained with: `"raw"`, `"targets"` or
      `"pick"`. By default its own `actions` attribute, or `"raw"`.
    - `wrap`: a function that puts the wrappers of training around an environment.
    - `normalize`: the trained `VecNormalize` or `NormalizeObservation`, or False for none. By
      default the one that a Stable-Baselines3 model brings.
    - `per_device`: ask the policy once for each device, on that device's features alone. By
      default its spaces tell.
    - `deterministic`: with False, a model's actions are sampled.
    - `seed`: seeds the method's random numbers, so that a random method repeats. It changes no
      instance.
    - `isolate`: run the method in a worker process, which the time limit can stop.

    Raises `Infeasible` if no plan exists, and `NoPlanFound` if a planner merely found none.
    """
    return run(**locals()).plan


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
    deterministic: bool = True,
    seed: int | None = None,
    isolate: bool = False,
) -> Attempt:
    """Like `solve`, with the same options, but return the method's time and report with its plan.

    The result has the attributes `plan`, `seconds` and `report`.
    """
    options = Options(
        shield,
        time_limit_s,
        actions,
        wrap,
        normalize,
        per_device,
        deterministic=deterministic,
        seed=seed,
    )
    if not isinstance(instance, Instance):
        raise BadInput(f"the instance is a {type(instance).__name__}; use Instance.load(path)")
    with open_player(method, options, isolate) as player:
        return checked_attempt(player, instance, time_limit_s)
