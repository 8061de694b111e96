"""The linear programme for airtime, power and bits on a polygon of goodputs."""

from dataclasses import dataclass

import numpy as np

from ..model.instance import Instance
from ..model.plan import Plan
from ..model.validation import Bools, Floats, Ints
from .curves import Curve, chords
from .highs import Deadline, Lp
from .updates import update_bits

_SHORTFALL_COST = 1e3
_NEGLIGIBLE = 1e-7
_DUST = 1e-12


@dataclass(frozen=True)
class Solution:
    """An optimum of the programme, in SI units. Tables are `[slot, device]`."""

    shortfall: float
    """The shares of the required bits that are missing, summed over slots and visits."""
    slot_delay_s: Floats
    airtime_s: Floats
    energy_j: Floats
    delivered_bits: Floats
    worth: Floats
    """The delay that a second of airtime saves elsewhere, at the programme's prices."""

    @property
    def delay_s(self) -> float:
        """The total delay."""
        return float(self.slot_delay_s.sum())

    @property
    def rank(self) -> tuple[float, float]:
        """A key by which feasible solutions sort first, then faster ones."""
        return self.shortfall, self.delay_s

    def plan(self, instance: Instance, scheduled: Bools) -> Plan:
        """Return the plan that sends at each transmission's mean power."""
        sends = scheduled & (self.airtime_s > 0) & (self.delivered_bits > 0)
        power_w = np.divide(self.energy_j, self.airtime_s, out=np.zeros(sends.shape), where=sends)
        power_w = np.minimum(power_w, instance.max_power_w)
        chance = instance.chance(power_w)
        bits = np.divide(self.delivered_bits, chance, out=np.zeros(sends.shape), where=sends)
        return Plan(scheduled, power_w, bits)


class Programme:
    """Minimises total delay under the slot, backlog, energy and accuracy constraints.

    A variable is the airtime of one transmission at one corner of `curve`. Few corners ever carry
    airtime, so they join as the prices call for them (column generation). Missing bits are allowed
    at a high cost, so that a schedule which cannot work still gives prices that point to a better
    one. Everything is scaled to about 1: in SI units solvers report wrong optima.
    """

    def __init__(self, instance: Instance, curve: Curve, least_bits: Floats | None = None) -> None:
        """A visit delivers `least_bits`; by default, what `min_update` asks."""
        self.instance, self.lp = instance, Lp()
        self.least_bits = update_bits(instance) if least_bits is None else least_bits
        lp, shape = self.lp, instance.gain.shape
        required = instance.required_bits
        total_bits = max(required.max(), self.least_bits.sum() / (instance.tau + 1))
        self.unit_bits = float(total_bits / instance.gain.size or 1)
        typical = float(np.median(curve.goodput[-1].max(axis=1)) or instance.bandwidth_hz)
        self.unit_s = min(self.unit_bits * instance.devices / typical, instance.slot_s)
        self._scale(curve)

        self.delay = lp.columns(np.full(shape[0], instance.slot_s / self.unit_s), cost=1)
        self.missing = lp.columns(np.ones(shape[0]))
        # Deliveries so far are variables, because rows of running sums would grow as N².
        so_far = lp.columns(instance.generated_bits / self.unit_bits)
        self.delivery = (
            (so_far, 1.0),
            (np.roll(so_far, 1, axis=0), -1.0 * (np.arange(shape[0]) > 0)[:, None]),
        )
        zeros = np.zeros(shape)
        self._air = lp.rows(-np.inf, zeros, (np.broadcast_to(self.delay[:, None], shape), -1))
        self._bits = lp.rows(zeros, zeros, *self.delivery)
        self._energy = lp.rows(-np.inf, np.ones(shape[1]))
        self._blocks = lp.rows(-np.inf, zeros[:, 0], (self.delay, -instance.blocks))
        per_bit = self.unit_bits / np.maximum(required, 1e-9 * self.unit_bits)
        lp.rows(required > 0, np.inf, (so_far, per_bit[:, None]), (self.missing, 1))
        self.set_objective(1, _SHORTFALL_COST * np.maximum(1 / per_bit / shape[1], 1))
        self.lacking = self.missing
        """The columns of all missing shares: each slot's for accuracy, then each visit's."""
        self._updates: Ints | None = None

        self._allowed = np.ones(shape, bool)
        self._columns = np.full(curve.goodput.shape, -1)
        # Begin with the highest power that each budget could keep up for the whole episode.
        self._corners = np.maximum((self._spending * shape[0] <= 1).sum(axis=0) - 1, 0)

    def set_objective(self, delay_cost: float, missing_cost: Floats | float) -> None:
        """Set the costs of scaled delay and of each slot's missing share."""
        self.lp.set_costs(self.delay, delay_cost)
        self.lp.set_costs(self.missing, missing_cost)

    def solve(
        self,
        deadline: Deadline,
        scheduled: Bools | None = None,
        passes: float = np.inf,
        visits: Bools | None = None,
    ) -> Solution:
        """Return the optimum when only `scheduled` may transmit (everyone, if None).

        With few `passes` of adding corners, the solution is valid but a little short of optimal.
        The `visits`, if given in any call, are given in all, and deliver their least bits.
        """
        if visits is not None and self.least_bits.any():
            self._updates = self._add_updates() if self._updates is None else self._updates
            self.lp.set_floors(self._updates, visits * self.least_bits / self.unit_bits)
        allowed = np.ones_like(self._allowed) if scheduled is None else scheduled
        changed = (self._columns >= 0) & (allowed != self._allowed)
        upper = np.broadcast_to(np.where(allowed, np.inf, 0), changed.shape)
        self.lp.set_upper(self._columns[changed], upper[changed])
        self._allowed = allowed
        self._add(self._corners, allowed)
        while True:
            values, duals = self.lp.solve(deadline)
            worth = duals[self._energy] * self._spending - duals[self._bits] * self._goodput
            best, worth = worth.argmax(axis=0), worth.max(axis=0)
            gain = worth + duals[self._air] + duals[self._blocks][:, None]
            wanted = allowed & self._absent(best) & (gain > _NEGLIGIBLE)
            self._corners = np.where(worth > 0, best, self._corners)
            passes -= 1
            if not wanted.any() or (passes <= 0 and values[self.lacking].max() <= _NEGLIGIBLE):
                return self._read(values, worth)
            self._add(best, wanted)

    def move_corners(self, curve: Curve) -> None:
        """Replace the curve by one with as many corners, keeping the basis for a warm start."""
        moved = (self._columns >= 0) & (curve.power_w != self._curve.power_w)
        self._scale(curve)
        _, slot, device = np.nonzero(moved)
        columns = self._columns[moved]
        self.lp.set_coefficients(self._bits[slot, device], columns, -self._goodput[moved])
        self.lp.set_coefficients(self._energy[device], columns, self._spending[moved])

    def add_all_corners(self) -> None:
        """Add every corner at once, as an integer programme needs."""
        for corner in range(len(self._columns)):
            self._add(np.full(self._allowed.shape, corner), self._allowed)

    def _add_updates(self, *visits: Ints) -> Ints:
        """Add the rows by which a visit, given by a column or by the row's floor, delivers."""
        least = self.least_bits / self.unit_bits
        unmet = self.lp.columns(np.ones(least.shape), _SHORTFALL_COST * np.maximum(least, 1))
        self.lacking = np.concatenate([self.missing, unmet.ravel()])
        terms = (unmet, least), *((columns, -least) for columns in visits)
        return self.lp.rows(np.zeros(least.shape), np.inf, *self.delivery, *terms)

    def _scale(self, curve: Curve) -> None:
        self._curve = curve
        self._goodput = curve.goodput * (self.unit_s / self.unit_bits)
        self._spending = np.minimum(curve.power_w * self.unit_s / self.instance.energy_j, 1e12)

    def _absent(self, corners: Ints) -> Bools:
        return np.asarray(np.take_along_axis(self._columns, corners[None], axis=0)[0] < 0)

    def _add(self, corners: Ints, wanted: Bools) -> None:
        wanted = wanted & self._absent(corners)
        slot, device = np.nonzero(wanted)
        if len(slot):
            at, new = (corners[wanted], slot, device), np.arange(len(slot))
            terms = (
                (self._air[wanted], new, 1.0),
                (self._bits[wanted], new, -self._goodput[at]),
                (self._energy[device], new, self._spending[at]),
                (self._blocks[slot], new, 1.0),
            )
            self._columns[at] = self.lp.columns(np.full(len(slot), np.inf), terms=terms)

    def _read(self, values: Floats, worth: Floats) -> Solution:
        airtime = values[self._columns]
        airtime_s = np.where((self._columns >= 0) & (airtime > _DUST), airtime * self.unit_s, 0)
        missing = values[self.lacking]
        return Solution(
            shortfall=float(missing[missing > _NEGLIGIBLE].sum()),
            slot_delay_s=np.maximum(values[self.delay], 0) * self.unit_s,
            airtime_s=airtime_s.sum(axis=0),
            energy_j=(airtime_s * self._curve.power_w).sum(axis=0),
            delivered_bits=(airtime_s * self._curve.goodput).sum(axis=0),
            worth=np.maximum(worth, 0),
        )


def best_plan_for(
    instance: Instance, scheduled: Bools, deadline: Deadline, visits: Bools | None = None
) -> Plan:
    """Return the best powers and bits for a schedule, of which `visits` (or all) must count."""
    visits = scheduled if visits is None else visits
    solution = Programme(instance, chords(instance)).solve(deadline, scheduled, visits=visits)
    return solution.plan(instance, scheduled)
