"""Schedules that keep the `blocks` and `regularity` constraints."""

import numpy as np

from ..errors import Infeasible
from ..model.limits import Limits
from ..model.validation import Bools, Floats, Ints
from .highs import Deadline, Lp, Status
from .interior import Interior

_EXACT_SIZE = 3000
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


def add_schedule(lp: Lp | Interior, limits: Limits, past: Bools | None = None) -> tuple[Ints, Ints]:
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
        lp.rows(needed, np.inf, (members, (ahead >= 0)[:, None, :]), *given_up)
    return x, visits


class Scheduler:
    """Finds the regular schedule of greatest worth, for the slots after `past`."""

    def __init__(self, limits: Limits, past: Bools | None = None) -> None:
        self._lp = Lp()
        self._x, self._visits = add_schedule(self._lp, limits, past)
        self.shape = self._x.shape
        self.visits: Bools = np.zeros(self.shape, bool)
        """The transmissions in the latest schedule that must count as visits."""

    def best(self, worth: Floats, deadline: Deadline, visit_cost: Floats | float = 0) -> Bools:
        """Return the schedule with the greatest total of `worth[slot, device]`.

        With `min_update`, each of its visits takes `visit_cost` from that total.
        """
        typical_cost = 0 if self._visits is self._x else np.median(np.abs(visit_cost))
        unit = max(np.abs(worth).max(), typical_cost) or 1
        self._lp.set_costs(self._x, -worth / unit)
        if self._visits is not self._x:
            # Even a visit that costs nothing binds the programme, so none is made without need.
            self._lp.set_costs(
                self._visits, np.clip(visit_cost / unit, -_MOST_COST, _MOST_COST) + 1e-5
            )
        values = self._lp.solve(deadline)[0]
        if (fractional := np.abs(values - values.round()) > 1e-6).any():
            values = self._round(values, fractional, deadline)
        self.visits = values[self._visits] > 0.5
        return np.asarray(values[self._x] > 0.5)

    def _round(self, values: Floats, fractional: Bools, deadline: Deadline) -> Floats:
        """Branch and bound. A large schedule first tries to keep all that is whole already."""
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
