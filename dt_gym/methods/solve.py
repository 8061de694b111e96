"""Running one method on one instance."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from typing import Any

from ..console import note
from ..envs.setup import UnexpectedKeyword
from ..errors import (
    BadInput,
    DtGymError,
    Infeasible,
    NoPlanFound,
    RunFailed,
    Stopped,
    about,
    unknown,
)
from ..model.checker import check
from ..model.instance import Instance
from ..model.plan import Plan
from ..optimum.deadline import OutOfTime
from ..variants.variant import Variant, split_variant
from .attempt import Attempt as Attempt
from .failures import MethodError, reason
from .isolation.processes import WorkerPool
from .isolation.remote import RemotePlayer, make_player
from .options import OPTIONS, PlayOptions, split_options, with_options
from .player import Player
from .stepping import with_shield_marks

_takes_options = with_options(
    PlayOptions, "isolate", "env_class", "environment", without=["step_limit_s"]
)


@_takes_options
def solve(
    instance: Instance, method: Any = "alternating", *, episode: int = 0, **options: Any
) -> Plan:
    """Return the plan that a method makes for one instance. A causal method may break a limit.

    Raises `Infeasible` if no plan exists, and `NoPlanFound` if a planner merely found none.

    - `method`: a built-in method's name, a training run's folder, `"file.py:object"`,
      `"module:object"`, or the policy or planner itself.
    - `episode`: the number that chooses a variant's own draws, and with `seed` the method's.
    - `environment`: the settings that `env_class` adds. All others are the instance's.
    """
    return _play(instance, method, episode, options, mark_shield=False).plan


@_takes_options
def run(instance: Instance, method: Any, *, episode: int = 0, **options: Any) -> Attempt:
    """Like `solve`, but return the plan together with all else that is known of the episode.

    The result has the attributes `plan`, `seconds`, `report` and `shielded`. The last says where
    the shield changed an action, as `[slot, device]`, for `plot_plan`. With `env_class`, `record`
    holds what the variant measured, such as `record.feasible` and `record.objective`.

    - `episode`: the number that chooses a variant's own draws, and with `seed` the method's.
    - `environment`: the settings that `env_class` adds. All others are the instance's.
    """
    return _play(instance, method, episode, options, mark_shield=True)


def _play(
    instance: Instance, method: Any, episode: int, options: Mapping[str, Any], mark_shield: bool
) -> Attempt:
    source, playing, running = split_options(options)
    variant = variant_for_instance(source.env_class, source.environment)
    if not isinstance(instance, Instance):
        raise BadInput(f"the instance is a {type(instance).__name__}; use Instance.load(path)")
    require_episode(episode, playing, variant)
    with open_player(method, playing, running.isolate) as player:
        made = attempt_with_notes(method, player, instance, playing, int(episode), variant)
    return with_shield_marks(made, instance, variant, int(episode)) if mark_shield else made


def require_episode(episode: Any, options: PlayOptions, variant: Variant | None) -> None:
    """Refuse an episode's number that is no number, or that would change nothing."""
    if isinstance(episode, bool) or not isinstance(episode, Integral) or int(episode) < 0:
        raise BadInput(f"episode is {episode!r}; give a whole number from 0")
    if episode and variant is None and options.seed is None:
        raise BadInput(
            "episode chooses only the draws of env_class and of seed; leave it out (for a suite's "
            "instance, use dt-gym draw --suite NAME --episode N)"
        )


def attempt_with_notes(
    method: Any,
    player: Player | RemotePlayer,
    instance: Instance,
    options: PlayOptions,
    episode: int = 0,
    variant: Variant | None = None,
) -> Attempt:
    """Return a `checked_attempt`, and show the notes on the method."""
    with about(method if variant and isinstance(method, str) else None):
        how = player.fit(instance, variant)
    made = checked_attempt(player, instance, options.time_limit_s, episode, variant)
    if made.note:
        note(made.note)
    for text in how.caveats(variant, departs=bool(made.record and made.record.departure)):
        note(f"{_label(method)}: {text}")
    return made


def variant_for_instance(env_class: Any, settings: Mapping[str, Any]) -> Variant | None:
    """Return the variant with its own settings. Refuse any other, as an instance has its own."""
    variant, rest = split_variant({"env_class": env_class, **settings})
    if rest:
        known = [*(variant.names if variant else ()), *OPTIONS]
        raise UnexpectedKeyword(
            f"{unknown('option', next(iter(rest)), known)} (to change a limit of the model, draw "
            "another instance)"
        )
    return variant


def attempt(policy: Any, instance: Instance, shield: bool, time_limit_s: float | None) -> Attempt:
    """Reset a loaded method and run it, without checking the plan."""
    return Player(policy, PlayOptions(shield=shield, time_limit_s=time_limit_s)).attempt(instance)


def play(policy: Any, instance: Instance, shield: bool) -> tuple[Plan, float]:
    """Return what a causal policy did, after the shield, and the seconds that it took."""
    made = attempt(policy, instance, shield, None)
    return made.plan, made.seconds


@contextmanager
def open_player(
    method: Any, options: PlayOptions, isolate: bool
) -> Iterator[Player | RemotePlayer]:
    """Load a method for some episodes: here, or with `isolate` in a worker process."""
    with WorkerPool() as pool, naming(method):
        player = make_player(method, options, pool if isolate else None)
        options.require_used([player.description])
        yield player


@contextmanager
def naming(method: Any) -> Iterator[None]:
    """Put the method's name into an error that comes from its worker process."""
    try:
        yield
    except MethodError as error:
        raise DtGymError(f"{_label(method)} raised {error} at {error.args[1]}") from None
    except Stopped as error:
        raise Stopped(f"{_label(method)}: {error}") from None


def checked_attempt(
    player: Player | RemotePlayer,
    instance: Instance,
    time_limit_s: float | None,
    episode: int = 0,
    variant: Variant | None = None,
) -> Attempt:
    """Run an episode, and raise `Infeasible` if it fails because no plan exists."""
    try:
        made = player.attempt(instance, episode=episode, variant=variant)
    except (Infeasible, NoPlanFound) as error:
        bound_if_known(instance, time_limit_s, episode, variant)
        if isinstance(error, Infeasible) and variant is not None:
            raise NoPlanFound(
                f"the paper's model, for which it plans, has no plan: {error}"
            ) from None
        if isinstance(error, Infeasible) and instance.loss_draws is not None:
            raise NoPlanFound(f"no plan works in expectation, only with luck: {error}") from None
        raise
    if (made.record or check(instance, made.plan)).broken:
        bound_if_known(instance, time_limit_s, episode, variant)
    return made


def bound_if_known(
    instance: Instance, time_limit_s: float | None, episode: int = 0, variant: Variant | None = None
) -> float | None:
    """Return the lower bound, or None if it cannot be had, as a plan is of use without it.

    Raises `Infeasible` if it proves that no plan exists. A variant has a bound only if it has
    `extend_problem`.
    """
    try:
        if variant is None:
            from ..optimum.bound import try_bound

            return try_bound(instance, time_limit_s)
        if not variant.has_problem:
            return None
        from ..variants.bound import variant_bound

        return variant_bound(variant, instance, episode, time_limit_s)
    except OutOfTime:
        return None
    except (Infeasible, RunFailed):
        raise
    except Exception as error:
        note(f"there is no lower bound for this instance: {reason(error)}")
        return None


def _label(method: Any) -> str:
    return method if isinstance(method, str) else "the method"
