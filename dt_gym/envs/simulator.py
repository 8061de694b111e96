"""The Python side of the kernel: a batch of running episodes."""

import math
from collections.abc import Callable
from operator import is_
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import BadInput
from ..model.checker import CONSTRAINTS, LEAST_UPDATE
from ..model.fields import Bools, Floats, Ints
from ..model.instance import Instance
from ..model.limits import Limits
from ..model.sampler import Episodes
from ..model.slot import Decision, Slot
from ..threads import each, shares
from .inputs import action_form, episode_ended, no_episode, refuse_nan
from .kernel import physical as decisions
from .kernel import raw
from .kernel.jit import for_types_of, require_compiler
from .kernel.records import HISTORY, Observation, Records
from .kernel.registry import KINDS, kind_of
from .kernel.reveal import start
from .penalties import Penalties
from .state import State

if TYPE_CHECKING:
    from ..pictures.scene import Scene

__all__ = ["Observation", "Simulator"]


_PARTS_PER_THREAD = 3
_SINGLE = np.dtype(np.float32)
_CODE: tuple[dict[Any, Callable[..., Any]], ...] = ({}, {})
"""Each entry's machine code: first for a batch, then for one episode. It can be called without a
check of its arguments, as `State` always gives the same types."""


class _Origin(NamedTuple):
    """Episodes that began together, and their places in the batch."""

    episodes: Episodes
    limits: Limits
    rows: Ints


class Simulator:
    """Runs `batch` episodes with the same number of devices, with the GIL released.

    Nothing is computed ahead. The step that plays slot n reads `loss_draws[:, n]`, then
    `gain[:, n + 1]` and `arrival_bits[:, n + 1]`, from the arrays that `begin` was given for the
    whole batch. If those arrays are contiguous, a caller may fill them in one slot at a time.
    """

    def __init__(
        self, batch: int, penalties: Penalties | None = None, actions: str = "raw", threads: int = 1
    ) -> None:
        require_compiler()
        self.batch, self.actions, self.threads = batch, actions, threads
        self.penalties = penalties or Penalties()
        """The weights for the episodes that begin from now on."""
        self._features = len(kind_of(actions).features)
        self.masked = kind_of(actions).mask is not None
        self._rows = np.arange(batch)
        self._whole: _Origin | None = None
        self._restarted: dict[int, _Origin] = {}
        self._rules: tuple[Any, ...] = (None,)
        self._code = _CODE[batch == 1]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_code": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _code=_CODE[state["batch"] == 1])

    @property
    def episodes(self) -> Episodes:
        """The arrays that the whole batch last began with."""
        return self._origin(-1).episodes

    @property
    def outcomes(self) -> Records:
        """Each episode's latest step, as `kernel.records.OUTCOME`. The next step overwrites it."""
        self.require_started()
        return self.state.outcomes

    @property
    def broken(self) -> Ints:
        """For each episode, a bit for each of the checker's constraints that it has broken."""
        return self.outcomes["broken"] if self._whole else np.zeros(self.batch, np.int64)

    @property
    def slot(self) -> int:
        """The number of slots that the first episode has played."""
        return int(self.state.batch.episodes["slot"][0, 0]) if self._whole else 0

    @property
    def slots(self) -> int:
        """The length of the first episode."""
        return len(self._origin(0).limits.accuracy) if self._whole else 0

    def begin(self, episodes: Episodes, limits: Limits, rows: Ints | None = None) -> Observation:
        """Start episodes in all rows, or in some, and return the observations of all."""
        self.load(episodes, limits, rows)
        return self.look()

    def load(self, episodes: Episodes, limits: Limits, rows: Ints | None = None) -> None:
        """Start episodes in all rows, or in the ascending `rows`, without observing them."""
        self.start(episodes, limits, rows)
        self.prepare(rows)

    def start(self, episodes: Episodes, limits: Limits, rows: Ints | None = None) -> None:
        """Do the first half of `load`: set the state to the episodes' first slot."""
        devices, sampled = len(limits.energy_j), episodes.loss_draws.size > 0
        if self._whole is None or (rows is None and devices != self.state.devices):
            self._allocate(devices)
        state, rules = self.state, (limits, self.penalties, sampled)
        state.require_fit(self.batch if rows is None else len(rows), episodes, limits)
        origin = _Origin(episodes, limits, self._rows if rows is None else rows)
        if not all(map(is_, rules, self._rules)):
            state.set_limits(rows, *rules)
            self._rules = rules if rows is None else (None,)
        if rows is None:
            state.borrow_tables(episodes)
            self._whole, self._restarted = origin, {}
        else:
            state.copy_tables(rows, episodes)
            self._whole = self._whole or origin
            self._restarted |= dict.fromkeys(rows.tolist(), origin)
        self._run(start, rows, state.arrays, state.mean_gain, state.mean_arrival_bits)

    def prepare(self, rows: Ints | None = None) -> None:
        """Do the second half of `load`: let the decoder, if there is one, take in the new slot."""
        if prepare := KINDS[self.actions].prepare:
            self._run(prepare, rows, self.state.arrays)

    def look(self) -> Observation:
        """Return every episode's observation of the present."""
        observations = np.empty(self._observation_shape, np.float32)
        self._run(KINDS[self.actions].look, None, self.state.arrays, observations)
        return observations

    def advance(
        self,
        actions: NDArray[Any],
        physical: bool = False,
        shield: bool = False,
        rows: Ints | None = None,
    ) -> tuple[Observation, Records]:
        """Take a step in all rows, or in some, and return the observations and `outcomes`.

        With `physical`, an action is (x, p, d). The observations of other rows are undefined.
        """
        if physical or self._whole is None:
            return self._apply(actions, shield, rows)
        kind, state, values = KINDS[self.actions], self.state, self._values
        values[...] = (
            actions if actions.shape == self._action_shape else actions.reshape(values.shape)
        )
        step = kind.shielded_step if shield else kind.step
        observations = np.empty(self._observation_shape, _SINGLE)
        if rows is None and self.threads == 1:
            code = self._code.get(step) or self._compile(step, state.arrays, values, observations)
            if not code(self._spans, state.arrays, values, observations):
                self._require_playable(values, rows)
        else:
            self._require_playable(values, rows)  # Refuse before any thread has played.
            self._run(step, rows, state.arrays, values, observations)
        return observations, state.outcomes

    def require_started(self) -> Limits:
        """Return the first episode's limits, or raise `ResetNeeded` if none has begun."""
        return self._origin(0).limits

    def require_running(self, rows: Ints | None = None) -> None:
        """Raise `ResetNeeded` before the first episode and after the end of one."""
        if self.outcomes["ended"][slice(None) if rows is None else rows].any():
            raise episode_ended()

    def instance(self, index: int) -> Instance:
        """Return one episode of the batch."""
        episodes, limits, rows = self._origin(index)
        return episodes.instance(int(np.searchsorted(rows, index)), limits)

    def decision(self) -> Decision:
        """Return the latest slot's (x, p, d) as applied, each as `[episode, device]`."""
        self.require_started()
        scheduled, power_w, bits = map(self.state.of_devices, Decision._fields)
        return Decision(scheduled > 0, power_w, bits)

    def broken_names(self, index: int) -> list[str]:
        """Return the constraints that one episode has broken so far."""
        return [name for i, name in enumerate(CONSTRAINTS) if self.broken[index] >> i & 1]

    def action_masks(self) -> Bools:
        """Return which devices may be picked, as `[episode, device]`."""
        field = KINDS[self.actions].mask
        if field is None:
            raise BadInput(f'actions="{self.actions}" has no masks; use actions="pick"')
        self.require_started()
        return self.state.of_devices(field) > 0

    def history(self) -> dict[str, Floats]:
        """Return a copy of the slots played, as `[slot, device]`. Only a batch of one has it."""
        self.require_started()
        tables = self.state.batch.history[: self.slot].swapaxes(0, 1).copy()
        return dict(zip(HISTORY, tables, strict=True))

    def present(self, scheduled: Bools | None = None) -> Slot:
        """Return a copy of what a batch of one has revealed."""
        limits, past = self.require_started(), self.history()
        names = ("gain", "arrival_bits", "mean_gain", "mean_arrival_bits", "generated_bits")
        devices = self.state.batch.devices[0]
        now = {name: devices[name][:, 0].copy() for name in names}
        bits = past["delivered_bits"]
        stale = (bits <= 0) | (bits < LEAST_UPDATE * now["mean_arrival_bits"])
        return Slot(
            **limits.limits(),
            **now,
            index=len(bits),
            backlog_bits=np.maximum(devices["backlog_bits"][:, 0], 0),
            energy_left_j=np.maximum(limits.energy_j - devices["spent_j"][:, 0], 0),
            scheduled=past["scheduled"] > 0 if scheduled is None else scheduled,
            counted=past["visited"] > 0,
            age_slots=stale[::-1].cumprod(axis=0).sum(axis=0),
            sampled_loss=self._origin(0).episodes.loss_draws.size > 0,
        )

    def scene(self, index: int) -> "Scene":
        """Return what a picture of one episode shows."""
        instance, state = self.instance(index), self.state
        names = ("scheduled", "airtime_s", "arrived", "backlog_bits", "spent_j")
        devices = {name: state.of_devices(name)[index] for name in names}
        devices["arrived"] = (devices["arrived"] > 0) | (instance.loss_draws is None)
        slot = int(state.of_episodes("slot")[index])
        return instance, slot, devices, state.of_slots("accuracy")[index], not self.broken[index]

    def _origin(self, index: int) -> _Origin:
        if self._whole is None:
            raise no_episode()
        return self._restarted.get(index, self._whole)

    def _allocate(self, devices: int) -> None:
        self.state, self._rules = State(self.batch, devices), (None,)
        self._spans = self.state.spans(self._rows)
        self._observation_shape = (self.batch, devices * self._features)
        shape = action_form(self.actions, devices)[0]
        self._values = np.empty((self.batch, math.prod(shape)))
        self._action_shape = self._values.shape if self.batch > 1 else shape

    def _apply(self, given: Floats, shield: bool, rows: Ints | None) -> tuple[Observation, Records]:
        """Play an (x, p, d). With the shield, it is first turned into the nearest raw action."""
        self.require_started()
        arrays = self.state.arrays
        values = np.array(given, np.float64, order="C").reshape(self.batch, 3 * self.state.devices)
        self._require_playable(values, rows)
        if shield:
            actions = np.empty_like(values)
            unused = np.empty((self.batch, self.state.devices * len(raw.KIND.features)), _SINGLE)
            self._run(decisions.to_actions, rows, arrays, values, actions)
            self._run(raw.shielded_step, rows, arrays, actions, unused)
        else:
            self._run(decisions.step, rows, arrays, values)
        self.prepare(rows)
        return self.look(), self.state.outcomes

    def _run(self, entry: Callable[..., Any], rows: Ints | None, *arguments: Any) -> None:
        spans = self._spans if rows is None else self.state.spans(rows)
        code = self._code.get(entry) or self._compile(entry, *arguments)
        if self.threads == 1:
            code(spans, *arguments)
        else:
            parts = shares(spans, _PARTS_PER_THREAD * self.threads)
            each(lambda part: code(part, *arguments), parts, self.threads)

    def _compile(self, entry: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
        self._code[entry] = for_types_of(entry, self._spans, *arguments)
        return self._code[entry]

    def _require_playable(self, values: Floats, rows: Ints | None) -> None:
        self.require_running(rows)
        refuse_nan(values if rows is None else values[rows])
