"""Finds regular schedules: those that keep the `blocks` and `regularity` constraints."""

import numpy as np

from ..errors import Infeasible
from ..model.fields import Bools, Floats, Ints
from ..model.limits import Limits
from .deadline import Deadline
from .highs import Lp, Status
from .interior_point.solver import InteriorPointLp

_EXACT_SIZE = 3000
"""The device-slots up to which a fractional schedule is rounded by branching on all of it."""
_PIECE_SLOTS = 50
_MOST_COST = 1e6


def require_enough_blocks(limits: Limits) -> None:
    """Raise `Infeasible` unless a regular schedule exists."""
    needed, window = int(limits.visits.sum()), limits.tau + 1
    if needed > limits.blocks * window:
        raise Infeasible(
            f"too few blocks for regularity: the devices need {needed} visits in every {window} "
            f"slots, but {limits.blocks} blocks give {limits.blocks * window}; "
            f"raise blocks to {-(-needed // window)}, or lower beta"
        )


def add_schedule(
    lp: Lp | InteriorPointLp, limits: Limits, past: Bools | None = None
) -> tuple[Ints, Ints]:
    """Add a regular schedule that uses every block, for the slots after the visits in `past`.

    Return x, and the visits among x, both in [0, 1]. They are the same without `min_update`.
    """
    require_enough_blocks(limits)
    slots, devices, window = len(limits.accuracy), len(limits.beta), limits.tau + 1
    # Updates that failed may have left more devices due than there are blocks.
    may_fail = past is not None and limits.min_update > 0
    past = np.zeros((0, devices), bool) if past is None else past
    x = visits = lp.columns(np.ones((slots - len(past), devices)))
    blocks = np.full(len(x), min(limits.blocks, devices))
    lp.rows(blocks, blocks, (x, 1))
    if limits.visits.any():
        if limits.min_update:
            visits = lp.columns(np.ones(x.shape))
            lp.rows(np.zeros(x.shape), np.inf, (x, 1), (visits, -1))
        ends = np.arange(max(limits.tau, len(past)), slots)
        ahead = ends[:, None] - np.arange(window) - len(past)
        since = np.vstack([past[::-1].cumsum(axis=0)[::-1], np.zeros(devices)])
        needed = limits.visits - since[np.minimum(ends - limits.tau, len(past))]
        members = visits[np.maximum(ahead, 0)].swapaxes(1, 2)
        given_up = (
            [(lp.columns(np.ones(needed.shape), 10 * _MOST_COST), limits.visits)]
            if may_fail
            else []
        )
        lp.rows(
            needed, np.inf, (members, (ahead >= 0)[:, None, :]), *given_up, first_slot=limits.tau
        )
    return x, visits


class Scheduler:
    """Finds the regular schedule of greatest worth, for the slots after `past`.

    A long episode is scheduled piece by piece, which is near the best and takes linear time.
    """

    def __init__(self, limits: Limits, past: Bools | None = None) -> None:
        self._limits, self._past = limits, past
        self.shape = len(limits.accuracy) - (0 if past is None else len(past)), len(limits.beta)
        self.visits: Bools = np.zeros(self.shape, bool)
        """The transmissions in the latest schedule that must count as visits."""
        self._piece = max(_PIECE_SLOTS, 4 * (limits.tau + 1) * bool(limits.visits.any()))
        self._whole = self.shape[0] <= 2 * self._piece
        if self._whole:
            self._lp = Lp()
            self._x, self._visits = add_schedule(self._lp, limits, past)

    def best(self, worth: Floats, deadline: Deadline, visit_cost: Floats | float = 0) -> Bools:
        """Return the schedule with the greatest total of `worth[slot, device]`.

        With `min_update`, each of its visits takes `visit_cost` from that total.
        """
        if not self._whole:
            return self._in_pieces(worth, deadline, np.broadcast_to(visit_cost, self.shape))
        typical_cost = 0 if self._visits is self._x else np.median(np.abs(visit_cost))
        unit = max(np.abs(worth).max(), typical_cost) or 1
        self._lp.set_costs(self._x, -worth / unit)
        if self._visits is not self._x:
            # Every visit obliges a device to deliver bits, so a tiny cost prevents needless ones.
            self._lp.set_costs(
                self._visits, np.clip(visit_cost / unit, -_MOST_COST, _MOST_COST) + 1e-5
            )
        values = self._lp.solve(deadline)[0]
        if (fractional := np.abs(values - values.round()) > 1e-6).any():
            values = self._round(values, fractional, deadline)
        self.visits = values[self._visits] > 0.5
        return np.asarray(values[self._x] > 0.5)

    def _in_pieces(self, worth: Floats, deadline: Deadline, visit_cost: Floats) -> Bools:
        """Schedule piece by piece. Each looks a window further, so that the next can be regular."""
        limits, past = self._limits, self._past
        scheduled, self.visits = np.zeros((2, *self.shape), bool)
        for first in range(0, self.shape[0], self._piece):
            seen = slice(first, first + self._piece * 5 // 4)
            past = past if past is None else past[-min(limits.tau, self._piece) :]
            slots = len(worth[seen]) + (0 if past is None else len(past))
            part = Scheduler(Limits(**limits.limits(accuracy=np.zeros(slots))), past)
            scheduled[seen] = part.best(worth[seen], deadline, visit_cost[seen])
            self.visits[seen], past = part.visits, part.visits[: self._piece]
        return scheduled

    def _round(self, values: Floats, fractional: Bools, deadline: Deadline) -> Floats:
        """Round by branch and bound. If large, first try branching on the fractional part alone."""
        lp, columns = self._lp, np.arange(len(values))
        lp.set_integer(columns)
        lp.options(mip_rel_gap=1e-3)
        try:
            if self._x.size > _EXACT_SIZE:
                lp.options(mip_rel_gap=1e-2)
                whole = columns[~fractional]
                lp.set_bounds(whole, values[whole].round(), values[whole].round())
                if lp.run(deadline) == Status.kOptimal:
                    return np.array(lp.highs.getSolution().col_value)
                lp.set_upper(whole, 1)
            return lp.solve(deadline)[0]
        finally:
            if self._x.size > _EXACT_SIZE:
                lp.set_upper(columns, 1)
            lp.set_integer(columns, False)
