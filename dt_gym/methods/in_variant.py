"""Stepping a `PlainEnv` outside a policy's loop: to replay a plan, or for a method that decides."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .. import clock
from ..envs.inputs import checked_raw_action
from ..envs.plain import PlainEnv
from ..errors import BadInput
from ..model.checker import TOLERANCE, check
from ..model.instance import Instance
from ..model.plan import Plan
from ..model.slot import Decision
from ..variants.record import EpisodeRecord
from ..variants.variant import Variant, faults_of
from .attempt import Attempt
from .failures import methods_code


@contextmanager
def variants_code(variant: Variant | None) -> Iterator[None]:
    """Run a user's class in the block. Neither its errors nor its time count against the method."""
    if variant is None:
        yield
        return
    with clock.stopped(), faults_of(variant.env_class):
        yield


def reward_and_info(outcome: tuple[Any, ...]) -> tuple[float, dict[str, Any]]:
    """Return a step's reward, and a copy of its info, into which wrappers may later write."""
    _, reward, _, _, info = outcome
    return float(reward), dict(info)


def record_of(
    env: Any, slots: list[tuple[float, dict[str, Any]]], instance: Instance, variant: Variant | None
) -> EpisodeRecord | None:
    """Return what a variant measured, given each slot's `reward_and_info`.

    The paper's model has no record, as the checker works out everything from the plan.
    """
    if variant is None:
        return None
    with variants_code(variant):
        rewards, infos = zip(*slots, strict=True)
        return EpisodeRecord.of(env, infos, rewards, instance)


def play_through(
    instance: Instance, variant: Variant | None, episode: int, decide: Callable[[Any], Decision]
) -> tuple[Plan, EpisodeRecord | None]:
    """Play an episode in which `decide(env)` gives each slot's decision."""
    played, slots = variant or Variant(PlainEnv), []
    with variants_code(played):
        env = played.start(instance, episode)
    for _ in range(instance.slots):
        decision = decide(env)
        with variants_code(played):
            slots.append(reward_and_info(env.step(decision)))
    return env.plan(), record_of(env, slots, instance, variant)


def replayed(made: Attempt, instance: Instance, variant: Variant | None, episode: int) -> Attempt:
    """Return a planner's attempt with what the variant, if there is one, makes of its plan."""
    if variant is None:
        return made
    with methods_code(BadInput):
        check(instance, made.plan)  # It refuses a plan of the wrong shape.
    _, record = play_through(instance, variant, episode, lambda env: _row(made.plan, env.slot))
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
            with np.errstate(all="ignore"), variants_code(variant):
                asked = env.read_action(rows)
        other_bits = ~np.isclose(asked.bits, applied.bits, TOLERANCE)
        other_power = ~np.isclose(asked.power_w, applied.power_w, TOLERANCE, 0) & (applied.bits > 0)
        changed[env.slot] = (asked.scheduled != applied.scheduled) | other_bits | other_power
        return applied

    play_through(instance, variant, episode, compare)
    return replace(made, shielded=changed)


def _row(plan: Plan, slot: int) -> Decision:
    return Decision(plan.scheduled[slot], plan.power_w[slot], plan.bits[slot])
