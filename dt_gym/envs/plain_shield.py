"""The shield and the decoder for a `PlainEnv`, which are the kernel's and see only `present()`.

They choose who sends, at what power and for how long. That becomes a raw action, which the class
reads as it reads any other. So its own link decides how many bits fit into the airtime.
"""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..errors import BadInput
from ..model.fields import Bools, Floats
from ..model.limits import Limits
from ..model.slot import Decision, Slot
from .from_present import FromPresent
from .inputs import ActionReader, checked_decision, checked_raw_action
from .kernel.observe import FEATURES
from .setup import FEATURE_BOUND, Observation, spaces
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
        name, remedy = type(env).__name__, 'use actions="raw"'
        if replaces(type(env), "observe") or env.features_per_device < len(FEATURES):
            raise BadInput(
                f"{name} changes the built-in observation, which the decoder would replace by "
                f"its own; {remedy}, or only add features"
            )
        if self.actions == "pick" and env.actions_per_device != _ROWS:
            raise BadInput(f"{name} has actions of its own, which a pick cannot hold; {remedy}")
        self._require_built_in_rows(env)
        own_features = env.features_per_device - len(FEATURES)
        size = observation_space.shape[0] + own_features * self.devices
        seen = Box(-FEATURE_BOUND, FEATURE_BOUND, (size,), np.float32)
        return seen, action_space if self.actions == "pick" else env.action_space

    def observe(self, env: Any, same_slot: bool = False) -> Observation:
        """Return the decoder's features for each device, followed by the class's own."""
        if not same_slot:
            features = env.features()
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
            read_action = built_in(type(env), "read_action")  # A `Decision` has no further rows.
            return (
                None
                if safe is None
                else read_action(env, _raw_rows(safe, self._present.gain, env.instance))
            )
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
        rows = np.concatenate([_raw_rows(safe, self._present.gain, env.instance), own_rows])
        decision: Decision = env.read_action(rows)
        return decision

    def _show(self, env: Any) -> None:
        self._present: Slot = env.present()
        copies = env.gain.size // self.devices
        if self._kernel is None or self._kernel.simulator.batch != copies:
            self._kernel = FromPresent(self.actions, copies)
        self._kernel.show(self._present)

    def _shown(self) -> FromPresent:
        assert self._kernel is not None
        return self._kernel

    def _require_built_in_rows(self, env: Any) -> None:
        if env.actions_per_device < _ROWS:
            raise BadInput(
                f"{type(env).__name__} has {env.actions_per_device} actions for each device, but "
                "the shield and the decoder give a priority, a power and an airtime; use "
                'actions="raw" without the shield'
            )


def _raw_rows(decision: Decision, gain: Floats, limits: Limits) -> Floats:
    """Return the raw action that has the schedule, powers and airtimes of a decision.

    `gain` is the one with which the kernel turned its airtimes into bits.
    """
    snr = decision.power_w * gain / limits.noise_w
    rate = limits.bandwidth_hz * np.log1p(snr) / np.log(2)
    airtime_s = np.where(decision.bits > 0, decision.bits / rate, 0)
    shares = decision.scheduled, decision.power_w / limits.max_power_w
    rows: Floats = 2 * np.array([*shares, np.sqrt(airtime_s / limits.slot_s)]) - 1
    return rows.clip(-1, 1)
