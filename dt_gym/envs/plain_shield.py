"""The shield and the decoder for a `PlainEnv`, which are the kernel's and see only `present()`.

They choose who sends, at what power and for how long. That becomes a raw action, which the class
reads as it reads any other. So its own link decides how many bits fit into the airtime.
"""

from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box

from ..errors import BadInput
from ..model.fields import Bools, Floats
from ..model.limits import Limits
from ..model.sampler import Episodes
from ..model.slot import Decision, Slot
from .inputs import ActionReader, checked_decision, checked_raw_action
from .kernel.observe import FEATURES
from .setup import FEATURE_BOUND, Observation, spaces
from .simulator import Simulator
from .subclassing import built_in, in_blocks, replaces

_ROWS = 3
"""The rows of an action that the kernel reads. Any further ones are the class's own."""


class KernelActions:
    """Reads one environment's actions through the shield, or through the decoder of `actions`."""

    def __init__(self, actions: str, devices: int) -> None:
        self.actions, self.devices = actions, devices
        self._kernel: FromPresent | None = None

    def spaces(self, env: Any) -> tuple[Any, Any]:
        """Return the decoder's spaces, widened by the class's own features and actions."""
        observation_space, action_space = spaces(self.devices, self.actions)
        if replaces(type(env), "observe") or env.features_per_device < len(FEATURES):
            raise _other_observation(env)
        if self.actions == "pick" and env.actions_per_device != _ROWS:
            raise BadInput(
                f"{type(env).__name__} has actions of its own, which a pick cannot hold; use "
                'actions="raw" or "targets"'
            )
        self._require_built_in_rows(env)
        own_features = env.features_per_device - len(FEATURES)
        size = observation_space.shape[0] + own_features * self.devices
        seen = Box(-FEATURE_BOUND, FEATURE_BOUND, (size,), np.float32)
        return seen, action_space if self.actions == "pick" else env.action_space

    def observe(self, env: Any, same_slot: bool = False) -> Observation:
        """Return the decoder's features for each device, followed by the class's own."""
        if not same_slot:
            features = env.features()
            if not features.keys() >= set(FEATURES):
                raise _other_observation(env)
            blocks = in_blocks(env, features).reshape(self.devices, len(features), -1)
            self._own_features = blocks[:, [name not in FEATURES for name in features]]
            self._show(env)
        estimates = self._shown().look().T.reshape(self.devices, -1, self._own_features.shape[2])
        blocks = np.concatenate([estimates, self._own_features], axis=1)
        return blocks.reshape(-1, *env.gain.shape[1:])

    def action_masks(self, env: Any) -> Bools:
        """Return which devices may be picked."""
        if self.actions != "pick":
            raise BadInput(f'actions="{self.actions}" has no masks; use actions="pick"')
        return self._shown().action_masks().T.reshape(env.gain.shape)

    def decide(self, env: Any, action: Any) -> Decision | None:
        """Return the safe (x, p, d) for an action, or None while more picks are needed."""
        if self.actions == "raw":  # Otherwise `observe` has shown this slot.
            self._show(env)
        kernel, batch = self._shown(), env.gain.shape[1:]
        if isinstance(action, Decision):
            safe = kernel.decide(checked_decision(action, self.devices), physical=True)
            assert safe is not None  # Only a pick can leave the slot open.
            # The class's own `read_action` may need further rows, which a `Decision` lacks.
            read_action = built_in(type(env), "read_action")
            return cast(Decision, read_action(env, _raw_rows(safe, self._present, env.instance)))
        self._require_built_in_rows(env)
        own_rows = np.empty((0, *env.gain.shape))
        if self.actions == "pick":
            safe = kernel.decide(ActionReader("pick", self.devices, batch).read(action))
        else:
            rows = checked_raw_action(action, env.actions_per_device, self.devices, batch)
            safe = kernel.decide(rows[:_ROWS].reshape(-1, *batch).T)
            own_rows = rows[_ROWS:]
        if safe is None:
            return None
        rows = np.concatenate([_raw_rows(safe, self._present, env.instance), own_rows])
        decision: Decision = env.read_action(rows)
        return decision

    def _show(self, env: Any) -> None:
        self._present: Slot = env.present()
        copies = env.gain.size // self.devices
        if self._kernel is None or self._kernel.simulator.batch != copies:
            self._kernel = FromPresent(self.actions, copies)
        self._kernel.show(self._present)

    def _shown(self) -> "FromPresent":
        assert self._kernel is not None
        return self._kernel

    def _require_built_in_rows(self, env: Any) -> None:
        if env.actions_per_device < _ROWS:
            raise BadInput(
                f"{type(env).__name__} has {env.actions_per_device} actions for each device, but "
                "the shield and the decoder give a priority, a power and an airtime; use "
                'actions="raw" without the shield'
            )


class FromPresent:
    """Turns actions into (x, p, d) as the kernel would, knowing only a `present()`.

    A variant of the model gets the shield, `targets` and `pick` in this way. The kernel's state is
    set to the variant's present, the kernel plays the slot, and only its decision is kept.

    With a `batch`, the arrays of the `Slot` and of the `Decision` have the copy as their last axis.
    Actions, observations and masks have it as their first, as in every vector environment.
    """

    def __init__(self, actions: str = "raw", batch: int = 1) -> None:
        self.simulator = Simulator(batch, actions=actions)

    def show(self, present: Slot) -> None:
        """Take in a new slot. The decoder learns the fading, so show each slot once, in order."""
        simulator, self._shape = self.simulator, present.gain.shape

        def by_copy(values: Floats) -> Floats:
            return values.reshape(present.devices, simulator.batch).T

        def in_every_slot(values: Floats) -> Floats:
            return by_copy(values)[:, None].repeat(present.slots, axis=1)

        # The kernel starts an episode that looks like this slot throughout, with no losses.
        draws = present.slots if present.sampled_loss else 0
        episodes = Episodes(
            gain=in_every_slot(present.gain),
            arrival_bits=in_every_slot(present.arrival_bits),
            loss_draws=np.zeros((simulator.batch, draws, present.devices)),
            mean_gain=by_copy(present.mean_gain),
            mean_arrival_bits=by_copy(present.mean_arrival_bits),
            positions_m=np.full((simulator.batch, present.devices, 2), np.nan),
        )
        simulator.start(episodes, present)

        # That episode then gets the past of the real one.
        state, slot = simulator.state, min(present.index, present.slots - 1)
        generated_bits, backlog_bits = (
            by_copy(present.generated_bits),
            by_copy(present.backlog_bits),
        )
        state.set_of_devices("generated_bits", generated_bits)
        state.set_of_devices("backlog_bits", backlog_bits)
        state.set_of_devices("spent_j", present.energy_j - by_copy(present.energy_left_j))
        state.set_of_episodes("slot", present.index)
        state.set_of_episodes("share", present.required_share[slot])
        state.set_of_episodes("peak_share", present.required_share[slot:].max())
        state.set_of_episodes("generated_bits", generated_bits.sum(axis=1))
        # The kernel takes whatever is not in this sum as delivered, which dropped bits are not.
        undelivered_bits = backlog_bits + by_copy(present.dropped_bits)
        state.set_of_episodes("backlog_bits", undelivered_bits.sum(axis=1))
        state.set_deadlines(_deadlines(present, simulator.batch))
        simulator.prepare()

    def look(self) -> Observation:
        """Return the kernel's observation of the slot shown, as `[copy, feature]`."""
        return self.simulator.look()

    def action_masks(self) -> Bools:
        """Return which devices may be picked, as `[copy, device]`."""
        return self.simulator.action_masks()

    def decide(self, action: Any, physical: bool = False) -> Decision | None:
        """Return the safe (x, p, d) for an action, or None while more picks are needed.

        With `physical`, the action is itself an (x, p, d), end to end.
        """
        simulator = self.simulator
        slot, batch = simulator.slot, simulator.state.batch
        # As plain numbers, which NumPy copies far faster than records.
        records = batch.episodes.view(float), batch.devices.view(float)
        saved = [array.copy() for array in records]
        simulator.advance(np.asarray(action), physical, shield=True)
        if simulator.slot == slot:
            return None
        decision = Decision(*(table.T.reshape(self._shape) for table in simulator.decision()))
        # The kernel has gone on to a made-up next slot, from which the decoder must not learn.
        for array, before in zip(records, saved, strict=True):
            array[...] = before
        return decision


def _other_observation(env: Any) -> BadInput:
    return BadInput(
        f"{type(env).__name__} changes the built-in observation, which the decoder would replace "
        'by its own; use actions="raw", or only add features'
    )


def _deadlines(present: Slot, batch: int) -> Floats:
    """Return the last slot for each visit that a device owes, as `[copy, device, visit]`.

    A device that needs v visits in a window owes one τ+1 slots after each of its latest v. Before
    its first, it is as if it had visited in slots −v to −1.
    """
    counted = present.counted.reshape(present.index, present.devices, batch).swapaxes(1, 2)
    visits, owed = present.visits[:, None], np.arange(max(present.visits.max(), 1))
    number = counted.sum(axis=0)[..., None] - visits + owed  # Among all of the device's visits.
    visited_in = (counted.cumsum(axis=0)[..., None] <= number).sum(axis=0)
    deadlines = np.where(number < 0, number, visited_in) + present.tau + 1
    return np.where(owed < visits, deadlines, np.inf)


def _raw_rows(decision: Decision, present: Slot, limits: Limits) -> Floats:
    """Return the raw action that has the schedule, powers and airtimes of a decision.

    The kernel turned its airtimes into bits on the link that `present` shows, so that link turns
    them back. `limits` are those by which `read_action` scales the action.
    """
    snr = decision.power_w * present.gain / present.noise_w
    rate = present.bandwidth_hz * np.log1p(snr) / np.log(2)
    airtime_s = np.where(decision.bits > 0, decision.bits / rate, 0)
    shares = decision.scheduled, decision.power_w / limits.max_power_w
    rows: Floats = 2 * np.array([*shares, np.sqrt(airtime_s / limits.slot_s)]) - 1
    return rows.clip(-1, 1)
