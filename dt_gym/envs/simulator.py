"""The Python side of the kernel: the arrays of a batch of running episodes."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from ..errors import BadInput
from ..model.checker import TOLERANCE
from ..model.episodes import Episodes
from ..model.instance import Instance
from ..model.limits import Limits
from ..model.radio import efficient_snr
from ..model.slot import Decision, Slot
from ..model.validation import Bools, Floats
from .kernel import records, step
from .kernel.observe import WIDTH
from .penalties import Penalties

Observation = NDArray[np.float32]


class Simulator:
    """Runs `batch` episodes that have the same limits, in lockstep."""

    def __init__(self, batch: int, penalties: Penalties) -> None:
        self.batch = batch
        self.penalties = penalties
        self.slot = self.slots = 0
        self.broken = np.zeros(batch, np.int64)
        self._limits: Limits | None = None

    def begin(self, episodes: Episodes, limits: Limits) -> Observation:
        """Start a batch of episodes and return its first observations."""
        if limits is not self._limits:
            self._allocate(limits)
        self.episodes = episodes
        self.slot = 0
        # NumPy takes the logarithms of whole episodes several times faster than the kernel can.
        decades = np.add(episodes.gain, 1e-30, dtype=np.float32)
        np.log10(decades, out=decades)
        self._arrays: Any = (episodes.gain, decades, episodes.arrival_bits, *self._state)
        observations = np.empty(self._observation_shape, np.float32)
        step.begin(episodes.mean_gain, episodes.mean_arrival_bits, observations, *self._arrays)
        return observations

    def advance(self, actions: Floats, physical: bool, shield: bool) -> tuple[Observation, Floats]:
        """Play a slot, using up `actions`. Return the observations and `[episode, outcome]`."""
        if self.slot == self.slots:
            self.require_running()
        observations = np.empty(self._observation_shape, np.float32)
        outcomes = np.empty(self._outcome_shape)
        if not step.advance(
            self.slot,
            physical,
            shield,
            actions.ravel(),
            observations,
            outcomes,
            self.episodes.loss_draws,
            self._scratch,
            self.delivered_share,
            *self._arrays,
        ):
            index = np.argwhere(np.isnan(actions))[0, -1]
            raise BadInput(f"the action is NaN at index {index}; give numbers from -1 to 1")
        self.slot += 1
        return observations, outcomes

    def require_started(self) -> Limits:
        """Return the limits in force, or raise `ResetNeeded` if no episode has begun."""
        if self._limits is None:
            raise ResetNeeded("no episode has begun; call reset() first")
        return self._limits

    def require_running(self) -> None:
        """Raise `ResetNeeded` before the first episode and after the end of one."""
        self.require_started()
        if self.slot == self.slots:
            raise ResetNeeded("the episode has ended; call reset() to start another")

    def instance(self, index: int) -> Instance:
        """Return one episode of the batch."""
        limits = self.require_started()
        return self.episodes.instance(index, limits)

    def decision(self) -> Decision:
        """Return the latest slot's (x, p, d) as applied, each as `[episode, device]`."""
        self.require_started()
        return Decision(*(self.devices[name].copy() for name in Decision._fields))

    def present(self, scheduled: Bools) -> Slot:
        """Return a copy of what the first episode has revealed, given its schedule so far."""
        limits, devices = self.require_started(), self.devices[0]
        as_kept = ("gain", "mean_gain", "mean_arrival_bits", "generated_bits")
        return Slot(
            **limits.limits(),
            **{name: devices[name].copy() for name in as_kept},
            index=self.slot,
            arrival_bits=self.episodes.arrival_bits[0, self.slot].copy(),
            backlog_bits=np.maximum(devices["backlog_bits"], 0),
            energy_left_j=np.maximum(limits.energy_j - devices["spent_j"], 0),
            scheduled=scheduled,
            sampled_loss=self.episodes.loss_draws.size > 0,
        )

    def _allocate(self, limits: Limits) -> None:
        self._limits = limits
        self.alpha = limits.alpha
        self.slots, size = len(limits.accuracy), len(limits.energy_j)
        derived = {
            "slots": self.slots,
            "per_noise": 1 / limits.noise_w,
            "efficient_snr": efficient_snr(limits.waterfall),
            "tolerance": TOLERANCE,
            **dict(self.penalties),
        }
        caps = {
            "per_joule": 1 / limits.energy_j,
            "snr_decades": np.log10(limits.max_power_w / limits.noise_w),
            "full_slots": limits.energy_j / (limits.max_power_w * limits.slot_s),
        }
        share = limits.required_share
        peaks = {"share": share, "peak_share": np.maximum.accumulate(share[::-1])[::-1]}

        def table(kind: np.dtype[Any], length: int, given: dict[str, Any]) -> records.Records:
            rows = np.zeros(length, kind)
            for name in kind.names or ():
                rows[name] = given[name] if name in given else getattr(limits, name)
            return rows

        self.devices = np.zeros((self.batch, size), records.DEVICE)
        self._state: tuple[Any, ...] = (
            self.devices,
            np.zeros((self.batch, size, max(limits.visits.max(), 1)), np.int64),
            self.broken,
            table(records.CAPS, size, caps),
            table(records.TARGETS, self.slots, peaks),
            table(records.RULES, 1, derived),
        )
        self.delivered_share = np.zeros((self.slots, self.batch))
        self._scratch = np.zeros(3 * size + self.slots)
        self._observation_shape = (self.batch, size * WIDTH)
        self._outcome_shape = (self.batch, len(records.OUTCOMES))
