"""Stepping an environment for a method: in a policy's episode, or to replay a plan."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from gymnasium.error import Error as GymnasiumError

from .. import clock
from ..envs.inputs import checked_raw_action
from ..envs.plain import PlainEnv
from ..errors import BadInput, DtGymError
from ..model.checker import TOLERANCE, check
from ..model.instance import Instance
from ..model.plan import Plan
from ..model.slot import Decision, Slot
from ..variants.record import EpisodeRecord
from ..variants.variant import Variant, faults_of
from .attempt import Attempt
from .failures import methods_code, require_in_time, run_failed
from .identity import Description
from .options import PlayOptions


class HiddenEpisode:
    """One episode on an instance. A policy sees only what `answer` gives, and no later slot."""

    REQUESTS = ("start", "step", "present", "action_masks", "decision", "broken")

    def __init__(
        self,
        instance: Instance,
        how: Description,
        options: PlayOptions,
        variant: Variant | None = None,
        episode: int = 0,
    ) -> None:
        self.env: Any
        keywords = {"actions": how.actions, **options.penalties}
        with clock.stopped(), _variants_code(variant):
            if variant is None:
                load_kernel(how.actions, how.physical, how.shield)
                self.env = _kernel_env(devices=instance.devices, **keywords)
                self._start = self.env.reset(options={"instance": instance})
            else:
                self.env = variant.make_for(instance, **keywords)
                self._start = self.env.reset(options={"instance": instance, "episode": episode})
        self._instance, self._variant = instance, variant
        self._limit_s, self._started = options.time_limit_s, clock.now()
        self._asked: list[Any] = []
        self._rewards: list[float] = []
        self._infos: list[dict[str, Any]] = []

    def answer(self, request: str, *arguments: Any) -> Any:
        """Serve one of `REQUESTS`."""
        if request not in self.REQUESTS:
            raise BadInput(f"a policy cannot ask for {request!r}")
        if request == "step":
            require_in_time(clock.now() - self._started, self._limit_s)
        try:
            with _variants_code(self._variant):
                return getattr(self, request)(*arguments)
        except (DtGymError, GymnasiumError):
            raise
        except Exception as error:
            # The error leaves through the policy's wrappers. Mark it as the environment's, so that
            # it stops the run and is not scored as a failure of the policy.
            raise run_failed(error) from error

    def start(self) -> tuple[Any, dict[str, Any]]:
        """Return the first observation and info."""
        return self._start  # type: ignore[no-any-return]

    def step(self, action: Any, shield: bool) -> tuple[Any, ...]:
        """Take an action, and return what the environment does."""
        self.env.shield = shield
        outcome: tuple[Any, ...] = self.env.step(action)
        self._asked.append(action if shield and self.env.actions == "raw" else None)
        # With actions="pick", only some steps end a slot.
        if self._variant is not None and self.env.slot > len(self._infos):
            _, reward, _, _, info = outcome
            self._rewards.append(float(reward))
            self._infos.append(dict(info))  # A copy, as the policy's wrappers may write into it.
        return outcome

    def present(self) -> Slot:
        """Return a copy of the present in physical units."""
        return self.env.present()  # type: ignore[no-any-return]

    def action_masks(self) -> Any:
        """Return which devices may be picked."""
        return self.env.action_masks()

    def decision(self) -> Decision:
        """Return the latest slot's (x, p, d), as applied."""
        return self.env.decision  # type: ignore[no-any-return]

    def broken(self) -> list[str]:
        """Return the constraints broken so far."""
        return list(self.env.broken)

    def finished(self, seconds: float, note: str | None) -> Attempt:
        """Return the played episode, with the policy's time and note."""
        record = None  # In the paper's model, the checker works out everything from the plan.
        if self._variant is not None:
            with _variants_code(self._variant):
                record = EpisodeRecord.of(self.env, self._infos, self._rewards, self._instance)
        return Attempt(self.env.plan(), seconds, record=record, note=note, asked=self._asked)


def play_through(
    instance: Instance,
    variant: Variant | None,
    episode: int,
    decide: Callable[[Any], Decision],
    penalties: dict[str, Any],
) -> tuple[Plan, EpisodeRecord | None]:
    """Play an episode of a `PlainEnv`, in which `decide(env)` gives each slot's decision."""
    options = PlayOptions(penalties=penalties)
    played = HiddenEpisode(instance, Description(), options, variant or Variant(PlainEnv), episode)
    for _ in range(instance.slots):
        played.answer("step", decide(played.env), False)
    made = played.finished(seconds=0, note=None)
    return made.plan, None if variant is None else made.record


def replayed(
    made: Attempt,
    instance: Instance,
    variant: Variant | None,
    episode: int,
    penalties: dict[str, Any],
) -> Attempt:
    """Return a planner's attempt with what the variant, if there is one, makes of its plan."""
    if variant is None:
        return made
    with methods_code(BadInput):
        check(instance, made.plan)  # It refuses a plan of the wrong shape.
    _, record = play_through(
        instance, variant, episode, lambda env: _row(made.plan, env.slot), penalties
    )
    return replace(made, record=record)


def with_shield_marks(
    made: Attempt, instance: Instance, variant: Variant | None, episode: int
) -> Attempt:
    """Return the attempt with `shielded`, by replaying it and reading each action unshielded."""
    if all(action is None for action in made.asked):
        return made
    changed = np.zeros(instance.gain.shape, bool)

    def compare(env: PlainEnv) -> Decision:
        applied, asked = _row(made.plan, env.slot), made.asked[env.slot]
        if asked is None:
            return applied
        if not isinstance(asked, Decision):
            rows = checked_raw_action(asked, env.actions_per_device, instance.devices)
            with np.errstate(all="ignore"), _variants_code(variant):
                asked = env.read_action(rows)
        other_bits = ~np.isclose(asked.bits, applied.bits, TOLERANCE)
        other_power = ~np.isclose(asked.power_w, applied.power_w, TOLERANCE, 0) & (applied.bits > 0)
        changed[env.slot] = (asked.scheduled != applied.scheduled) | other_bits | other_power
        return applied

    play_through(instance, variant, episode, compare, penalties={})
    return replace(made, shielded=changed)


def _row(plan: Plan, slot: int) -> Decision:
    return Decision(plan.scheduled[slot], plan.power_w[slot], plan.bits[slot])


@contextmanager
def _variants_code(variant: Variant | None) -> Iterator[None]:
    """Run a user's class in the block. Neither its errors nor its time count against the method."""
    if variant is None:
        yield
        return
    with clock.stopped(), faults_of(variant.env_class):
        yield


@cache
def load_kernel(actions: str, physical: bool, shield: bool) -> None:
    """Play one step, so that loading the kernel is not part of a policy's first episode."""
    env = _kernel_env(shield=shield, actions=actions, devices=1)
    env.reset(options={"instance": Instance(gain=[[1e-9]])})
    env.step(Decision([0], [0], [0]) if physical else env.action_space.sample())


def _kernel_env(**keywords: Any) -> Any:
    from ..envs.single import DigitalTwinEnv  # Late, as planners and variants need no kernel.

    return DigitalTwinEnv(**keywords)
