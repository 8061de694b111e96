"""What `PlainEnv` needs besides the model: keywords, spaces, checks and a record of the episode."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from ..errors import BadInput
from ..model.checker import CONSTRAINTS, PENALISED
from ..model.fields import Bools, Floats, Ints
from ..model.instance import Instance
from ..model.plan import Plan
from ..model.slot import Decision, Slot
from . import subclassing
from .base import INFO_AT_RESET, SingleEnv
from .inputs import NO_SLOT_PLAYED, checked_decision, checked_raw_action, episode_ended, no_episode
from .setup import FEATURE_BOUND, Observation
from .subclassing import ClassAndSettings, OwnSettings, VariantError, as_number, replaces

if TYPE_CHECKING:
    from ..pictures.scene import Scene
    from .plain_shield import KernelActions


class Transmission(NamedTuple):
    """What each device's transmission in one slot took and gave."""

    airtime_s: Floats
    energy_j: Floats
    delivered_bits: Floats


class PlayedSlot(NamedTuple):
    """One slot of the episode so far. The bits are each device's totals at the end of the slot."""

    decision: Decision
    sent: Transmission
    info: dict[str, Any]
    reward: Any
    generated_bits: Floats
    backlog_bits: Floats
    dropped_bits: Floats


def as_python(**values: Any) -> dict[str, Any]:
    """Return the values of one episode as Python's floats and bools. Those of a batch stay."""
    return {name: as_number(value) for name, value in values.items()}


def blank(value: Any) -> Any:
    """Return the zero of a value's type and shape."""
    if isinstance(value, np.ndarray):
        return np.zeros_like(value)
    return type(value)() if isinstance(value, int | float | str | np.generic) else value


class PlainBase(SingleEnv):
    """The part of `PlainEnv` that states nothing of the model."""

    actions_per_device: int
    """The rows of the action that `read_action` gets."""
    features_per_device: int
    """The number of `features`."""
    batched = False
    """Set this to True if the class also works on arrays with the copy as their last axis."""
    instance: Instance
    """The episode being played: its limits, and the gains and arrivals of all its slots."""
    drawn: Mapping[str, Any] = MappingProxyType({})
    """What `draw_episode` returned for this episode."""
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
    """Each device's bits that are neither delivered nor dropped."""
    spent_j: Floats
    """Each device's energy spent so far."""
    age_slots: Ints
    """The age of information: the slots since each device last delivered."""
    counted: Bools
    """The visits that counted for regularity, as `[slot, device]`."""
    broken: list[str]
    """The constraints broken so far in this episode."""

    info_at_reset: Mapping[str, Any] = INFO_AT_RESET  # `gym.make` adds the class's own keys.
    reward_as_paid: Any = 0.0  # The latest step's, before any wrapper changed it.
    features_shown: Sequence[str] = ()  # The names of the latest observation's features.
    unrounded_amounts: Mapping[str, Any] = MappingProxyType({})  # Of a replaced `violations`.
    _dropped_so_far: Floats  # Not `_dropped_bits`, which a subclass may well use for its own count.
    _shown_channel: tuple[Floats, Floats] | None

    if TYPE_CHECKING:  # `PlainEnv` defines these.

        def read_action(self, action: Floats) -> Decision: ...
        def violations(self, sent: Transmission, delivered_share: Any) -> dict[str, Any]: ...
        def pay(self, info: dict[str, Any]) -> Any: ...
        def observe(self) -> Observation: ...
        def channel_knowledge(self) -> tuple[Floats, Floats]: ...

    def __init__(
        self,
        scenario: str = "paper",
        shield: bool = False,
        render_mode: str | None = None,
        *,
        actions: str = "raw",
        **settings: Any,
    ) -> None:
        self._own_settings = OwnSettings(self, settings)
        super().__init__(scenario, shield, render_mode, settings, [*self._own_settings.defaults])
        devices = self.settings.devices
        self.action_space = Box(-1, 1, (self.actions_per_device * devices,), np.float32)
        size = self.features_per_device * devices
        self.observation_space = Box(-FEATURE_BOUND, FEATURE_BOUND, (size,), np.float32)
        self.broken = []
        self._played: list[PlayedSlot] = []
        self._action_kind = actions
        if actions != "raw":
            self.observation_space, self.action_space = self._kernel_actions.spaces(self)

    def draw_episode(self, rng: np.random.Generator) -> dict[str, Any]:
        """Return the class's own chance for `instance`, as arrays with the slot as first axis."""
        return {}

    def follow_solution(self, problem: Any) -> None:
        """Take the class's own actions for this slot from a solved problem, if it has any."""

    def set_settings(self, **changes: Any) -> None:
        """Change settings, penalties or models from the next reset on. An error changes none."""
        own = subclassing.take_own_settings(type(self), changes)
        self._setup = self._setup.changed(changes, [*self._own_settings.defaults])
        self._own_settings.change(own)

    @property
    def class_and_settings(self) -> ClassAndSettings:
        """The class, and the values of its own settings for the next episode."""
        return ClassAndSettings(type(self), self._own_settings.in_force(self))

    @property
    def decision(self) -> Decision:
        """The latest slot's (x, p, d), as applied after the shield."""
        self._require_started()
        if self._played:
            return Decision(*map(np.copy, self._played[-1].decision))
        return Decision(*(np.zeros(self.gain.shape, kind) for kind in (bool, float, float)))

    def played_slots(self) -> list[PlayedSlot]:
        """Return what happened in each slot so far."""
        self._require_started()
        if not self._played:
            raise BadInput(NO_SLOT_PLAYED)
        return self._played

    def plan(self) -> Plan:
        """Return the (x, p, d) of the slots played so far."""
        return Plan(*zip(*(slot.decision for slot in self.played_slots()), strict=True))

    def present(self) -> Slot:
        """Return a copy of the present in physical units, with the gains of `channel_knowledge`."""
        self._require_started()
        # Not a second call, which could draw other noise than the agent was shown.
        gain, mean_gain = self._shown_channel or self.channel_knowledge()
        scheduled = np.array([slot.decision.scheduled for slot in self._played], bool)
        limits = self.instance.limits()  # In a batch, those of each device are a column.
        names = ("mean_arrival_bits", "generated_bits", "age_slots")
        return Slot(
            **{name: v[:, 0] if np.ndim(v) == 2 else v for name, v in limits.items()},
            **{name: getattr(self, name).copy() for name in names},
            index=self.slot,
            gain=np.full(self.gain.shape, gain, float),
            mean_gain=np.full(self.gain.shape, mean_gain, float),
            arrival_bits=self.new_bits * (self.slot < self.instance.slots),
            backlog_bits=np.maximum(self.backlog_bits, 0),
            dropped_bits=self._dropped_so_far.copy(),
            energy_left_j=np.maximum(self.instance.energy_j - self.spent_j, 0),
            scheduled=scheduled[: self.slot].reshape(self.slot, *self.gain.shape),
            counted=self.counted[: self.slot].copy(),
            sampled_loss=self.instance.loss_draws is not None,
        )

    def action_masks(self) -> Bools:
        """Return which devices may be picked."""
        self._require_started()
        return self._kernel_actions.action_masks(self)

    def draw_for(self, instance: Instance, rng: np.random.Generator) -> dict[str, Any]:
        """Make `instance` the one being played, and return `draw_episode`'s tables, checked."""
        self._own_settings.apply(self)
        self.instance = instance
        drawn = self.draw_episode(rng)
        return subclassing.checked_drawn(type(self).__name__, drawn, instance.slots)

    # The steps of `reset` and `step`, in their order.

    def _start_episode(self, seed: int | None, options: dict[str, Any] | None) -> None:
        """Set `instance`, `drawn` and `penalties`, and forget the episode before."""
        options = options or {}
        instance = self._seed_and_read(seed, options, also=("episode", "drawn"))
        if "episode" in options:
            self.np_random = subclassing.episode_generator(options["episode"])
        rng = None
        if replaces(type(self), "draw_episode"):
            rng = subclassing.own_generator(self.np_random, rewind=instance is None)
        self.instance = instance or self.sampler.instance(self.np_random)
        self._own_settings.apply(self)
        self._remember_settings()
        if options.get("drawn"):
            owner, slots = type(self).__name__, self.instance.slots
            self.drawn = subclassing.checked_drawn(owner, options["drawn"], slots)
        elif rng:
            self.drawn = self.draw_for(self.instance, rng)
        self.penalties = self.setup.penalties
        self._batch_shape = self.instance.gain.shape[2:]  # () for one episode, (size,) in a batch.
        self._played, self._broken_in_batch, self._shown_channel = [], dict[str, Any](), None

    def _remember_settings(self) -> None:
        """Note the settings, so that `_show_slot` sees if the class's code assigns to one."""
        self._setup_before = self.setup
        self._own_settings.remember(self)

    def _decision_for(self, action: Any) -> Decision | None:
        """Return the slot's (x, p, d), or None while more picks are needed."""
        self._require_started()
        if self.slot == self.instance.slots:
            raise episode_ended()
        self._remember_settings()
        is_physical, devices = isinstance(action, Decision), self.instance.devices
        if self.shield or (self.actions != "raw" and not is_physical):
            return self._kernel_actions.decide(self, action)
        if is_physical:
            scheduled, power_w, bits = checked_decision(action, devices)
            return Decision(scheduled > 0, power_w, bits)
        rows = checked_raw_action(action, self.actions_per_device, devices, self._batch_shape)
        return self.read_action(rows)

    def _wait_for_next_pick(self) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Return what `step` does for a pick that does not yet fill the slot."""
        info = self._played[-1].info if self._played else self._blank_info()
        lasting = ("accuracy", "feasible", "broke_")
        info = {name: v if name.startswith(lasting) else blank(v) for name, v in info.items()}
        self.reward_as_paid = 0.0
        observation = self._kernel_actions.observe(self, same_slot=True)
        return observation, 0.0, False, False, info | self._mask_info()

    def _checked_violations(self, sent: Transmission, share: Any) -> dict[str, Any]:
        """Call `violations`, and check what a subclass returns."""
        amounts, cls = self.violations(sent, as_number(share)), type(self)
        if not replaces(cls, "violations"):
            return amounts
        before = self.unrounded_amounts if self._played else None
        self.unrounded_amounts = amounts = subclassing.checked_amounts(
            cls, amounts, self._batch_shape, before
        )
        if not self._played:
            self._own_settings.require_weights_of(amounts)
        unchanged = partial(subclassing.built_in(cls, "violations"), self, sent, share)
        return subclassing.without_rounding(cls, amounts, unchanged)

    def _note_broken(self, *limits: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """Add this slot's broken limits to the episode's.

        Return whether the episode is still feasible, and for each limit whether it was broken.
        """
        broke = self._broken_in_batch if self._batch_shape else dict.fromkeys(self.broken, True)
        for kind, amount in (item for some in limits for item in some.items()):
            if self._batch_shape:
                now = np.any(amount, axis=0) if np.ndim(amount) == 2 else np.not_equal(amount, 0)
                broke[kind] = broke.get(kind, np.zeros(self._batch_shape, bool)) | now
            else:
                broke[kind] = broke.get(kind, False) or bool(np.count_nonzero(amount))
        if self._batch_shape:
            return ~np.any(list(broke.values()), axis=0), broke
        self.broken = [kind for kind in dict.fromkeys([*CONSTRAINTS, *broke]) if broke[kind]]
        return not self.broken, broke

    def _cost_of_violations(self, violations: dict[str, Any]) -> Any:
        names = (f"penalty_{kind}" for kind in violations if kind not in PENALISED)
        weights = {name: getattr(self, name) for name in names if hasattr(self, name)}
        return self.penalties.cost(violations, **weights)

    def _pay_and_record(self, decision: Decision, sent: Transmission, info: dict[str, Any]) -> Any:
        """Call `pay`, add the slot to `played_slots`, and return the reward."""
        if self.in_adaptive_prices and replaces(type(self), "pay"):
            # `AdaptivePrices` takes the cost out again, so it must be in the reward exactly once,
            # whatever the subclass's `pay` would have done with it.
            cost, info["cost"] = info["cost"], 0.0
            reward = self.pay(info) - (0 if self.penalties.reward == "delay" else cost)
            info["cost"] = cost
        else:
            reward = self.pay(info)
        self.reward_as_paid = reward = reward if self._batch_shape else float(reward)
        bits = map(np.copy, (self.generated_bits, self.backlog_bits, self._dropped_so_far))
        self._played.append(PlayedSlot(decision, sent, info, reward, *bits))
        self._shown_channel = None
        return reward

    def _show_slot(self) -> Observation:
        """Render if asked to, and return the observation."""
        if self.setup is not self._setup_before:
            self._setup = self._setup_before
            raise VariantError(
                f"{type(self).__name__} assigned to a setting during a slot, which would change "
                "later episodes; keep state under a name that is no keyword of gym.make"
            )
        self._show()
        is_raw = self.actions == "raw"
        observation = self.observe() if is_raw else self._kernel_actions.observe(self)
        self._own_settings.note_state(self)
        return observation

    def _blank_info(self) -> dict[str, Any]:
        """Return the `info` of a reset. In a batch, its arrays gain the axis for the copy."""
        info = dict(self.info_at_reset)
        for name, value in info.items():
            if isinstance(value, np.ndarray):
                info[name] = np.zeros(value.shape + self._batch_shape, value.dtype)
        return info

    def _mask_info(self) -> dict[str, Any]:
        return {"action_mask": self.action_masks()} if self.actions == "pick" else {}

    def _in_blocks(self, features: dict[str, Any]) -> Observation:
        self.features_shown = list(features)
        return subclassing.in_blocks(self, features).reshape(-1, *self._batch_shape)

    @cached_property
    def _kernel_actions(self) -> "KernelActions":
        from .plain_shield import KernelActions  # Here, as nothing else in the class needs Numba.

        return KernelActions(self.actions, self.settings.devices)

    def _require_started(self) -> None:
        if not hasattr(self, "instance"):
            raise no_episode()

    def _scene(self) -> "Scene":
        scheduled = self.decision.scheduled
        nothing = np.zeros((3, len(scheduled)))
        airtime_s, _, bits = self._played[-1].sent if self._played else nothing
        devices = {
            "scheduled": scheduled,
            "airtime_s": airtime_s,
            "arrived": (bits > 0) | (self.instance.loss_draws is None),
            "backlog_bits": self.backlog_bits,
            "spent_j": self.spent_j,
        }
        accuracy = np.array([slot.info["accuracy"] for slot in self._played])
        return self.instance, self.slot, devices, accuracy, not self.broken
