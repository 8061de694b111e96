"""Schedules that keep the `blocks` and `regularity` constraints."""

import numpy as np

from ..errors import Infeasible
from ..model.limits import Limits
from ..model.validation import Bools, Floats, Ints
from .highs import Deadline, Lp


def require_enough_blocks(limits: Limits) -> None:
    """Raise `Infeasible` unless a regular schedule exists."""
    needed, window = int(limits.visits.sum()), limits.tau + 1
    if needed > limits.blocks * window:
        raise Infeasible(
            f"too few blocks for regularity: the devices need {needed} visits in every {window} "
            f"slots, but {limits.blocks} blocks give {limits.blocks * window}; "
            f"raise blocks to {-(-needed // window)}, or lower beta"
        )


def add_schedule(lp: Lp, limits: Limits, past: Bools | None = None) -> Ints:
    """Add x in [0, 1] for the slots after `past`, with every block used and regularity kept."""
    require_enough_blocks(limits)
    slots, devices, window = len(limits.accuracy), len(limits.beta), limits.tau + 1
    past = np.zeros((0, devices), bool) if past is None else past
    x = lp.columns(np.ones((slots - len(past), devices)))
    blocks = np.full(len(x), min(limits.blocks, devices))
    lp.rows(blocks, blocks, (x, 1))
    if limits.visits.any():
        ends = np.arange(max(limits.tau, len(past)), slots)
        ahead = ends[:, None] - np.arange(window) - len(past)
        since = np.vstack([past[::-1].cumsum(axis=0)[::-1], np.zeros(devices)])
        needed = limits.visits - since[np.minimum(ends - limits.tau, len(past))]
        members = x[np.maximum(ahead, 0)].swapaxes(1, 2)
        lp.rows(needed, np.inf, (members, (ahead >= 0)[:, None, :]))
    return x


class Scheduler:
    """Finds the regular schedule of greatest worth, for the slots after `past`."""

    def __init__(self, limits: Limits, past: Bools | None = None) -> None:
        self._lp = Lp()
        self._x = add_schedule(self._lp, limits, past)
        self.shape = self._x.shape

    def best(self, worth: Floats, deadline: Deadline) -> Bools:
        """Return the schedule with the greatest total of `worth[slot, device]`."""
        self._lp.set_costs(self._x, -worth / (np.abs(worth).max() or 1))
        x = self._lp.solve(deadline)[0][self._x]
        fractional = np.abs(x - x.round()) > 1e-6
        if fractional.any():
            self._lp.set_integer(self._x)
            self._lp.options(mip_rel_gap=1e-3)
            x = self._lp.solve(deadline)[0][self._x]
            self._lp.set_integer(self._x, False)
        return np.asarray(x > 0.5)
