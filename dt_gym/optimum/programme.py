"""The linear programme that finds the best airtimes, powers and bits for a given schedule."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.fields import Bools, Floats, Ints
from ..model.instance import Instance
from ..model.plan import Plan
from .curves import Curve, chords
from .deadline import Deadline
from .highs import Lp
from .interior_point.solver import InteriorPointLp
from .updates import update_bits

COLD_SIMPLEX_SIZE = 1000
"""The device-slots up to which the simplex method is faster, for a programme solved once."""
WARM_SIMPLEX_SIZE = 3000
"""The same for a programme solved many times, where the simplex method reuses its last basis."""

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


def outgrows_simplex(instance: Instance, size: float = COLD_SIMPLEX_SIZE) -> bool:
    """Return whether the interior-point method is the faster one."""
    return instance.gain.size > size


class Programme:
    """Minimises total delay under the slot, backlog, energy and accuracy constraints.

    A variable is the airtime of one transmission at one corner of `curve`. Few corners ever carry
    airtime, so they join as the prices call for them (column generation). Missing bits are allowed
    at a high cost, so that a schedule which cannot work still gives prices that point to a better
    one. Everything is scaled to about 1: in SI units solvers report wrong optima.
    """

    nearby: tuple[int, ...] | None = (0, 1, 3, 8)
    """Which corners an interior-point solve gets: those at these distances from `corners`, and the
    lowest and the highest. None gives it all."""

    def __init__(
        self,
        instance: Instance,
        curve: Curve,
        least_bits: Floats | None = None,
        gap: float = 1e-5,
        simplex_size: float = WARM_SIMPLEX_SIZE,
    ) -> None:
        """Build the programme. A visit must deliver `least_bits`, by default `min_update`'s.

        Past `simplex_size` device-slots, an interior-point method solves to within `gap`.
        """
        self.instance, shape = instance, instance.gain.shape
        self.least_bits = update_bits(instance) if least_bits is None else least_bits
        required = instance.required_bits
        total_bits = max(required.max(), self.least_bits.sum() / (instance.tau + 1))
        self.unit_bits = float(total_bits / instance.gain.size or 1)
        typical = float(np.median(curve.goodput[-1].max(axis=1)) or instance.bandwidth_hz)
        self.unit_s = min(self.unit_bits * instance.devices / typical, instance.slot_s)
        self._scale(curve)
        longest = instance.slot_s / self.unit_s
        lp = self.lp = (
            InteriorPointLp(longest, gap) if outgrows_simplex(instance, simplex_size) else Lp()
        )

        self.delay = lp.columns(np.full(shape[0], longest), cost=1)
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
        self._energy = lp.rows(-np.inf, np.ones((1, shape[1])), first_slot=shape[0])[0]
        self._blocks = lp.rows(-np.inf, zeros[:, 0], (self.delay, -instance.blocks))
        per_bit = self.unit_bits / np.maximum(required, 1e-9 * self.unit_bits)
        lp.rows(required > 0, np.inf, (so_far, per_bit[:, None]), (self.missing, 1))
        self.set_objective(1, _SHORTFALL_COST * np.maximum(1 / per_bit / shape[1], 1))
        self.lacking = self.missing
        """The columns of all missing shares: each slot's for accuracy, then each visit's."""
        self._updates: Ints | None = None
        self._limits: list[tuple[Ints, Floats | float]] = []

        self.settled = False
        """Whether the latest interior-point solve showed that more corners would not help."""
        self._allowed = np.ones(shape, bool)
        self._columns = np.full(curve.goodput.shape, -1)
        self.corners = np.maximum((self._spending * shape[0] <= 1).sum(axis=0) - 1, 0)
        """The best corner so far for each transmission. At first, it is the highest power that the
        device's budget could pay for in every slot."""

    def set_objective(self, delay_cost: float, missing_cost: Floats | float) -> None:
        """Set the costs of scaled delay and of each slot's missing share."""
        self.lp.set_costs(self.delay, delay_cost)
        self.lp.set_costs(self.missing, missing_cost)

    def limit_airtime(
        self, weight: Floats | float, most: Floats, *terms: tuple[Ints, Floats]
    ) -> None:
        """Before any solve, add for each transmission: weighted airtime + terms ≤ most."""
        rows = self.lp.rows(-np.inf, most, *terms)
        self._limits.append((rows, weight))

    def solve(
        self,
        deadline: Deadline,
        scheduled: Bools | None = None,
        passes: float = np.inf,
        visits: Bools | None = None,
    ) -> Solution:
        """Return the optimum when only `scheduled` may transmit (everyone, if None).

        With few `passes` of adding corners, the solution is valid but a little short of optimal.
        The transmissions in `visits` must deliver `least_bits`; None keeps those of the last call.
        """
        if visits is not None and self.least_bits.any():
            self._updates = self._add_updates() if self._updates is None else self._updates
            self.lp.set_floors(self._updates, visits * self.least_bits / self.unit_bits)
        allowed = np.ones_like(self._allowed) if scheduled is None else scheduled
        if isinstance(self.lp, InteriorPointLp):
            return self._solve_anew(deadline, allowed, passes, self.lp.gap)
        changed = (self._columns >= 0) & (allowed != self._allowed)
        upper = np.broadcast_to(np.where(allowed, np.inf, 0), changed.shape)
        self.lp.set_upper(self._columns[changed], upper[changed])
        self._allowed = allowed
        self._add(self.corners, allowed)
        while True:
            duals, worth = self._price(deadline)
            best, worth = worth.argmax(axis=0), worth.max(axis=0)
            gain = worth + duals[self._air] + duals[self._blocks][:, None]
            wanted = allowed & self._absent(best) & (gain > _NEGLIGIBLE)
            passes -= 1
            if not wanted.any() or (passes <= 0 and self._shortfall == 0):
                return self._read(worth)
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
        self._add_columns(*np.nonzero(self._columns < 0))

    def _solve_anew(
        self, deadline: Deadline, allowed: Bools, passes: float, gap: float
    ) -> Solution:
        """Solve by the interior-point method. It cannot start warm, so add many corners a pass."""
        ladder = np.arange(len(self._columns))[:, None, None]
        sendable = allowed & (self.instance.generated_bits > 0) & (self._goodput[-1] > 0)
        # Where the power cap makes several corners equal, keep only the last.
        useful = sendable & (np.diff(self._curve.power_w, axis=0, append=np.inf) > 0)
        used = useful & ((self.nearby is None) | (ladder == 0) | (ladder == ladder[-1]))
        while True:
            for distance in self.nearby or ():
                used |= useful & (
                    (ladder == self.corners - distance) | (ladder == self.corners + distance)
                )
            self._add_columns(*np.nonzero(used & (self._columns < 0)))
            present = self._columns >= 0
            self.lp.set_upper(self._columns[present], np.where(used[present], np.inf, 0))
            _, worth = self._price(deadline)
            solution = self._read(worth.max(axis=0))
            forgone = solution.worth - worth.max(axis=0, where=used, initial=0)
            self.settled = (
                self.nearby is None
                or (forgone * solution.airtime_s).sum() <= max(gap, 1e-4) * solution.delay_s
            )
            passes -= 1
            if self.settled or (passes <= 0 and solution.shortfall == 0):
                # An interior-point solution has tiny amounts where it should have 0; remove them.
                real = solution.delivered_bits > _NEGLIGIBLE * self.instance.arrival_bits
                return replace(solution, delivered_bits=solution.delivered_bits * real)

    def _price(self, deadline: Deadline) -> tuple[Floats, Floats]:
        """Solve on the corners present; return the row duals and what every corner is worth."""
        self.values, duals = self.lp.solve(deadline)
        worth = duals[self._energy] * self._spending - duals[self._bits] * self._goodput
        for rows, weight in self._limits:
            # A limit with one weight for all corners is like the slot's delay: it restricts the
            # airtime, but does not change what a second of it is worth.
            if np.ndim(weight):
                worth += duals[rows] * weight
        self.corners = np.where(worth.max(axis=0) > 0, worth.argmax(axis=0), self.corners)
        return duals, worth

    @property
    def _shortfall(self) -> float:
        missing = self.values[self.lacking]
        return float(missing[missing > _NEGLIGIBLE].sum())

    def _add_updates(self, *visits: Ints) -> Ints:
        """Add the rows that make each visit deliver `least_bits`, and return them.

        The visits are the columns given, or else are set later as the rows' lower bounds.
        """
        least = self.least_bits / self.unit_bits
        cost = _SHORTFALL_COST * np.maximum(least, 1)
        # In `mpc` only the first slot is real, so a missed update there must cost the most.
        cost[0] *= 10
        unmet = self.lp.columns(1.0 * (least > 0), cost)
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
        self._add_columns(corners[wanted], *np.nonzero(wanted))

    def _add_columns(self, *at: Ints) -> None:
        _, slot, device = at
        if len(slot):
            new = np.arange(len(slot))
            terms = (
                (self._air[slot, device], new, 1.0),
                (self._bits[slot, device], new, -self._goodput[at]),
                (self._energy[device], new, self._spending[at]),
                (self._blocks[slot], new, 1.0),
                *(
                    (rows[slot, device], new, np.broadcast_to(weight, self._columns.shape)[at])
                    for rows, weight in self._limits
                ),
            )
            self._columns[at] = self.lp.columns(np.full(len(slot), np.inf), terms=terms)

    def _read(self, worth: Floats) -> Solution:
        airtime = self.values[self._columns]
        airtime_s = np.where((self._columns >= 0) & (airtime > _DUST), airtime * self.unit_s, 0)
        return Solution(
            shortfall=self._shortfall,
            slot_delay_s=np.maximum(self.values[self.delay], 0) * self.unit_s,
            airtime_s=airtime_s.sum(axis=0),
            energy_j=(airtime_s * self._curve.power_w).sum(axis=0),
            delivered_bits=(airtime_s * self._curve.goodput).sum(axis=0),
            worth=np.maximum(worth, 0),
        )


def best_plan_for(
    instance: Instance, scheduled: Bools, deadline: Deadline, visits: Bools | None = None
) -> Plan:
    """Return the best powers and bits for a schedule, with `min_update` kept in `visits`.

    By default every scheduled transmission is a visit.
    """
    visits = scheduled if visits is None else visits
    programme = Programme(instance, chords(instance), simplex_size=COLD_SIMPLEX_SIZE)
    return programme.solve(deadline, scheduled, visits=visits).plan(instance, scheduled)
