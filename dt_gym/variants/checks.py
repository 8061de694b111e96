"""`check_variant`: finds the mistakes in a user's model that would otherwise give wrong numbers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, flatten

from ..console import note
from ..envs.making import random_action, require_same_in_batch
from ..envs.penalties import Penalties
from ..envs.plain import PlainEnv
from ..envs.setup import CHANGEABLE, sampler_for
from ..envs.subclassing import VariantError, faults_of, is_number, own_attributes, replaces
from ..errors import BadInput
from ..model.checker import TOLERANCE
from ..model.instance import Instance
from .record import EpisodeRecord
from .variant import Variant, split_variant

_FLOAT_NOISE = 1e-12
"""An amount this small comes from floating-point arithmetic, in whatever unit it is."""


class _Episode(NamedTuple):
    """A played episode. `shown` has what the agent and the baselines saw before each slot."""

    env: PlainEnv
    shown: list[dict[str, Any]]
    record: EpisodeRecord
    amounts: list[Mapping[str, Any]]
    """What `violations` returned in each slot, before small amounts were taken for rounding."""


def check_variant(env_class: Any, **settings: Any) -> None:
    """Raise `BadInput`, naming the first slot and quantity, if a subclass of `PlainEnv` is faulty.

    It checks that observations fit their space and depend on no later slot, and that an episode
    repeats. A class with `batched = True` must play a batch as it plays single episodes, and one
    with `extend_problem` must do what the solutions of its problem say. A note tells of what is
    allowed but seldom meant, such as bits that leave the backlog with no delivery and no `drop`.

    - `env_class`: the class, or its `file.py:Class`.
    - `settings`: the keywords of `gym.make`, and the class's own settings.
    """
    variant, rest = split_variant({"env_class": env_class, **settings})
    if variant is None:
        raise BadInput("env_class is None; give a subclass of dt_gym.PlainEnv")
    of_episodes = {name: value for name, value in rest.items() if name in CHANGEABLE}
    check_on_instance(variant, sampler_for(of_episodes).instance(0))
    if variant.batched:
        require_same_in_batch(lambda: variant.make(**rest))


def check_on_instance(
    variant: Variant, instance: Instance, episode: int = 0
) -> list[EpisodeRecord]:
    """Run the checks that concern single episodes, as scoring does before it starts.

    Return the records of the episodes that it played, which show what the class reports.
    """
    slots, actions = instance.slots, _random_actions(variant.make_for(instance), instance)

    def play(
        actions: Any, instance: Instance = instance, env: Any = None, drawn: Any = None
    ) -> Any:
        options = {"instance": instance, "episode": episode, "drawn": drawn}
        return _play(env or variant.make_for(instance), options, actions)

    first = play(actions)
    if place := _first_difference(first, play(actions), slots):
        raise VariantError(
            f"{variant.name} does not repeat an episode: {place} differs. Draw in draw_episode or "
            "from self.np_random, and not from np.random or a generator of your own"
        )
    if place := _first_difference(first, play(actions, env=play(actions).env), slots):
        raise VariantError(
            f"{variant.name} carries state from one episode into the next: {place} differs. Start "
            "your state anew in reveal, where self.slot is 0"
        )
    other_drawn = variant.start(instance, episode + 1).drawn
    for slot in sorted({0, slots // 2} - {slots - 1}):
        drawn = {
            name: np.concatenate([table[: slot + 1], other_drawn[name][slot + 1 :]])
            for name, table in first.env.drawn.items()
            if np.shape(other_drawn.get(name, ())) == table.shape
        }
        other = play(
            actions, _with_other_future(instance, slot), drawn={**first.env.drawn, **drawn}
        )
        if place := _first_difference(first, other, slot):
            raise VariantError(
                f"{variant.name} shows the future: {place} changes with the slots after slot "
                f"{slot}. Read instance.gain, instance.arrival_bits and drawn only up to "
                "self.slot, and loss_draws only in transmit"
            )
    episodes = [first]
    if isinstance(space := first.env.action_space, Box):
        # The lowest action sends nothing, so backlogs are longest and most likely to be cut.
        episodes.insert(0, play([space.low] * slots))
    _note_vanishing_bits(variant.name, episodes)
    _note_tiny_amounts(variant.name, episodes)
    _note_unused_settings(variant, instance)
    pays_itself = any(replaces(variant.env_class, method) for method in ("pay", "step"))
    if "objective" in first.record.info and not pays_itself:
        note(
            f"{variant.name} is scored on its objective, but its reward still pays for the delay; "
            'to train on the objective, let pay return super().pay(info | {"delay_s": '
            'info["objective"]})'
        )
    if variant.has_problem:
        from .problem_check import check_problem

        check_problem(variant, instance, episode)
    return [one.record for one in episodes]


def _random_actions(env: PlainEnv, instance: Instance) -> list[Any]:
    env.action_space.seed(0)
    return [random_action(env.action_space, env, slot) for slot in range(instance.slots)]


def _play(env: PlainEnv, options: dict[str, Any], actions: Any) -> _Episode:
    name, infos, rewards, amounts = type(env).__name__, [], [], []
    with faults_of(type(env)):
        shown = [_shown(env, env.reset(options=options)[0])]
        for slot, action in enumerate(actions):
            observation, reward, ended, cut, info = env.step(action)
            if (ended or cut) != (slot == len(actions) - 1):
                raise VariantError(
                    f"{name} does not end with its last slot, but slot {slot} says terminated="
                    f"{ended}, truncated={cut}; report a broken limit in violations, and play on"
                )
            if not np.isfinite(reward):
                raise VariantError(f"{name} pays {reward} in slot {slot}; give a finite reward")
            shown.append({"the reward": reward} | _shown(env, observation))
            infos.append(info)
            rewards.append(reward)
            amounts.append(env.unrounded_amounts)
        return _Episode(env, shown, EpisodeRecord.of(env, infos, rewards), amounts)


def _shown(env: PlainEnv, observation: Any) -> dict[str, Any]:
    """Return the observation, feature by feature if it is made of those, and the present."""
    space = env.observation_space
    if isinstance(space, Box):  # Double precision is no fault.
        observation = np.asarray(observation, space.dtype)
    values = np.array(flatten(space, observation))
    parts, names = {"the observation": values}, env.features_shown
    if not replaces(type(env), "observe") and values.size == env.instance.devices * len(names):
        columns = zip(names, values.reshape(-1, len(names)).T, strict=True)
        parts = {f"the feature {name!r}": column for name, column in columns}
    if not space.contains(observation):
        wrong = next((name for name, part in parts.items() if np.isnan(part).any()), None)
        what = f"{wrong} is NaN" if wrong else f"the observation does not lie in {space}"
        raise VariantError(
            f"in slot {env.slot} of {type(env).__name__}, {what}; give finite values that fit "
            "observation_space"
        )
    return parts | {f"present().{name}": value for name, value in env.present()}


def _with_other_future(instance: Instance, slot: int) -> Instance:
    """Return an instance that differs in all that is unknown when `slot` begins."""
    gain, arrival_bits = instance.gain.copy(), instance.arrival_bits.copy()
    shrink = np.random.default_rng(0).uniform(0.1, 0.9, gain[slot + 1 :].shape)
    gain[slot + 1 :] *= shrink
    arrival_bits[slot + 1 :] *= shrink
    loss_draws = instance.loss_draws
    if loss_draws is not None:
        loss_draws = np.concatenate([loss_draws[:slot], 1 - loss_draws[slot:]])
    return instance.replace(gain=gain, arrival_bits=arrival_bits, loss_draws=loss_draws)


def _first_difference(one: _Episode, other: _Episode, last_slot: int) -> str | None:
    """Name the first thing shown that differs, up to the beginning of `last_slot`."""
    for slot in range(last_slot + 1):
        for name, value in one.shown[slot].items():
            if not np.allclose(value, other.shown[slot].get(name, np.nan), rtol=1e-9, atol=0):
                return f"in slot {slot - 1 if name == 'the reward' else slot}, {name}"
    return None


def _note_vanishing_bits(name: str, episodes: list[_Episode]) -> None:
    for env, _, record, _ in episodes:
        for slot, played in enumerate(env.played_slots()):
            vanished_bits = record.delivered_bits[slot] - played.sent.delivered_bits
            if vanished_bits.max() > 0:
                note(
                    f"{name}: in slot {slot}, {vanished_bits.max():g} bits leave the backlog of "
                    f"device {vanished_bits.argmax()} with no delivery and no drop. They count as "
                    "delivered; if they are lost, take them out with self.drop(bits)"
                )
                return


def _note_tiny_amounts(name: str, episodes: list[_Episode]) -> None:
    """Tell of a limit whose amounts seem to be in a unit, such as joules, that makes them tiny."""
    for episode in episodes:
        for kind, counted in episode.record.costs.items():
            given = np.array([amounts.get(kind, 0) for amounts in episode.amounts], float)
            ignored = given[(given > _FLOAT_NOISE) & (counted == 0) & (given <= TOLERANCE)]
            if ignored.size:
                note(
                    f"{name}.violations gave {kind!r} the amount {ignored.max():g}, which counts "
                    f"as 0, since up to {TOLERANCE:g} is rounding; if the limit was really broken, "
                    "give the amount as a share of the limit, and not in joules or seconds"
                )
                return


def _note_unused_settings(variant: Variant, instance: Instance) -> None:
    """Tell of built-in settings that the class seems to set, but that scoring will not use."""
    for name, value in own_attributes(variant.env_class).items():
        if name in CHANGEABLE and is_number(value):
            note(
                f"{variant.name}.{name} has the name of a built-in setting, and does not change "
                f"it; give {name}= as a keyword, or rename the attribute"
            )
    size = {"devices": instance.devices, "slots": instance.slots}
    setup = variant.make(**size).setup
    names = [name for name in setup.keywords if name not in (*size, *Penalties.model_fields)]
    if setup.scenario != "paper":
        names.append("scenario")
    if names:
        note(
            f"{variant.name}.__init__ sets {', '.join(names)}, but evaluate, sweep and "
            "curve_recorder draw their episodes from their own keywords; give the same there"
        )
