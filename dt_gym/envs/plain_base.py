"""What `PlainEnv` needs besides the model: keywords, spaces, checks and a record of the episode."""

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box

from ..errors import BadInput
from ..model.instance import Instance
from ..model.plan import Plan
from ..model.slot import Decision, Slot
from ..model.validation import Bools, Floats, Ints
from .base import SingleEnv
from .inputs import NO_SLOT_PLAYED, checked_flag, episode_ended, no_episode
from .setup import FEATURE_BOUND, Observation

if TYPE_CHECKING:
    from .plain import Transmission
    from .viewer import Scene


class PlainBase(SingleEnv):
    """Reads the state that `PlainEnv` keeps, and changes none of it."""

    actions_per_device: int
    """The rows of the action that `read_action` gets."""
    features_per_device: int
    """The number of `features`."""
    instance: Instance
    """The episode being played: its limits, and the gains and arrivals of all its slots."""
    slot: int
    """The number of slots played."""
    gain: Floats
    """This slot's gains."""
    new_bits: Floats
    """This slot's arrivals."""
    mean_gain: Floats
    """The mean gains known beforehand, or else those of the slots so far."""
    mean_arrival_bits: Floats
    """The mean arrivals known beforehand, or else those of the slots so far."""
    generated_bits: Floats
    """Each device's arrivals so far."""
    backlog_bits: Floats
    """Each device's bits that are not yet delivered."""
    spent_j: Floats
    """Each device's energy spent so far."""
    age_slots: Ints
    """The age of information: the slots since each device last delivered."""
    counted: Bools
    """The visits that counted for regularity, as `[slot, device]`."""
    broken: list[str]
    """The constraints broken so far in this episode."""

    def __init__(
        self,
        scenario: str = "paper",
        shield: bool = False,
        render_mode: str | None = None,
        *,
        actions: str = "raw",
        **settings: Any,
    ) -> None:
        self.actions = actions
        super().__init__(scenario, shield, render_mode, settings)
        devices = self.settings.devices
        self.action_space = Box(-1, 1, (self.actions_per_device * devices,), np.float32)
        size = self.features_per_device * devices
        self.observation_space = Box(-FEATURE_BOUND, FEATURE_BOUND, (size,), np.float32)
        self.broken = []
        self._played: list[tuple[Decision, Transmission, float]] = []

    @property
    def shield(self) -> bool:
        """Always False."""
        return False

    @shield.setter
    def shield(self, shield: bool) -> None:
        if checked_flag("shield", shield):
            raise self._lacks("shield", "shield=True")

    @property
    def actions(self) -> str:
        """Always "raw"."""
        return "raw"

    @actions.setter
    def actions(self, actions: str) -> None:
        if actions != "raw":
            raise self._lacks("decoder", 'actions="targets" or "pick"')

    @property
    def decision(self) -> Decision:
        """The latest slot's (x, p, d)."""
        self._require_started()
        if self._played:
            return Decision(*map(np.copy, self._played[-1][0]))
        return Decision(*(np.zeros(self.instance.devices, kind) for kind in (bool, float, float)))

    def plan(self) -> Plan:
        """Return the (x, p, d) of the slots played so far."""
        self._require_started()
        if not self._played:
            raise BadInput(NO_SLOT_PLAYED)
        return Plan(*zip(*(decision for decision, _, _ in self._played), strict=True))

    def present(self) -> Slot:
        """Return a copy of the present in physical units, with nothing of later slots."""
        self._require_started()
        scheduled = np.array([decision.scheduled for decision, _, _ in self._played], bool)
        names = ("gain", "mean_gain", "mean_arrival_bits", "generated_bits", "age_slots")
        return Slot(
            **self.instance.limits(),
            **{name: getattr(self, name).copy() for name in names},
            index=self.slot,
            arrival_bits=self.new_bits * (self.slot < self.instance.slots),
            backlog_bits=np.maximum(self.backlog_bits, 0),
            energy_left_j=np.maximum(self.instance.energy_j - self.spent_j, 0),
            scheduled=scheduled.reshape(self.slot, self.instance.devices),
            counted=self.counted[: self.slot].copy(),
            sampled_loss=self.instance.loss_draws is not None,
        )

    def _next_instance(self, seed: int | None, options: dict[str, Any] | None) -> Instance:
        instance = self._seed_and_read(seed, options) or self.sampler.instance(self.np_random)
        self._played, self._setup_before = [], self.setup
        return instance

    def _show(self) -> None:
        if self.setup is not self._setup_before:
            self._setup = self._setup_before
            raise BadInput(
                f"{type(self).__name__} assigned to a setting during a slot, which would change "
                "later episodes; keep state under a name that is no keyword of gym.make"
            )
        super()._show()

    def _record(self, decision: Decision, sent: "Transmission", info: dict[str, Any]) -> None:
        self._played.append((decision, sent, info["accuracy"]))
        self._show()

    def _in_space(self, blocks: Floats) -> Observation:
        if blocks.shape[1] != self.features_per_device:
            raise BadInput(
                f"features() gave {blocks.shape[1]} features, and the space has "
                f"{self.features_per_device}; set features_per_device = {blocks.shape[1]} "
                f"in {type(self).__name__}"
            )
        return blocks.astype(np.float32).ravel()

    def _require_started(self) -> None:
        if not hasattr(self, "instance"):
            raise no_episode()

    def _require_running(self) -> None:
        self._require_started()
        if self.slot == self.instance.slots:
            raise episode_ended()
        self._setup_before = self.setup

    def _scene(self) -> "Scene":
        scheduled = self.decision.scheduled
        airtime_s, _, bits = self._played[-1][1] if self._played else np.zeros((3, len(scheduled)))
        devices = {
            "scheduled": scheduled,
            "airtime_s": airtime_s,
            "arrived": (bits > 0) | (self.instance.loss_draws is None),
            "backlog_bits": self.backlog_bits,
            "spent_j": self.spent_j,
        }
        accuracy = np.array([accuracy for _, _, accuracy in self._played])
        return self.instance, self.slot, devices, accuracy, not self.broken

    def _lacks(self, part: str, keyword: str) -> BadInput:
        return BadInput(
            f"{type(self).__name__} has raw actions only, and no {part}; "
            f'for one, use gym.make("DigitalTwin-v0") with {keyword}'
        )
