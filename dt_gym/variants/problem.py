"""One episode stated in CVXPY: the object that a variant's `extend_problem` changes."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..envs.plain import PlainEnv
from ..envs.subclassing import VariantError, faults_of
from ..errors import BadInput, unknown
from ..model.fields import Floats
from ..model.instance import Instance
from ..optimum.curves import usable_power_w
from ..optimum.updates import update_bits

_READ_ONLY = ("scheduled", "airtime_s", "radio_energy_j", "carried_bits", "delay_s")
_NOT_CONVEX_BECAUSE = {
    "energy": "problem.energy_j must be convex in the unknowns",
    "backlog": "problem.delivered_bits must be linear; make the bits an unknown of their own",
}
_CONVEX_FORMS = "write it as convex <= concave or linear == linear, with no product of unknowns"


class Unknown(NamedTuple):
    """A table of the problem: `typical * free`, below the rows of any slots already played."""

    free: cp.Variable
    typical: Floats
    table: Any

    @property
    def value(self) -> Floats:
        """The solution for the slots not yet played, in SI units."""
        return np.asarray(self.typical * self.free.value)


class Problem:
    """Minimise `objective` under `limits`. Expressions are `[slot, device]`, in SI units.

    A variant reads `instance`, `drawn`, `scheduled`, `airtime_s`, `radio_energy_j`, `carried_bits`
    and `delay_s` (one for each slot). It may replace `energy_j`, `delivered_bits` and `objective`,
    make unknowns with `variable`, and set `limits[name]` to a constraint, a list of them or None.
    The built-in limits are stated afterwards, on the replacements.
    """

    def __init__(
        self, instance: Instance, env: PlainEnv | None = None, past: dict[Any, Floats] | None = None
    ) -> None:
        """State the paper's model, as changed by `env.extend_problem` if there is one.

        `past` has the rows of the slots already played, which are constants. Its keys are the
        names of the tables, and for the variant's own unknowns their numbers.
        """
        self.instance = instance
        self.drawn = {} if env is None else env.drawn
        self.model_name = "the paper's model" if env is None else type(env).__name__
        self._past = past or {}
        self.first_slot = len(self._past.get("scheduled", ()))
        self.unknowns: dict[Any, Unknown] = {}

        typical_s, typical_j, typical_bits = _typical_transmission(instance)
        self.scheduled = self._add("scheduled", 1)
        self._visits = self._add("visits", 1) if instance.min_update else self.scheduled
        self.airtime_s = self._add("airtime_s", typical_s)
        self.delay_s = self._add("delay_s", typical_s, (instance.slots,))
        self.energy_j = self.radio_energy_j = self._add("radio_energy_j", typical_j)
        self.delivered_bits = self.carried_bits = self._add("carried_bits", typical_bits)
        self.objective = cp.sum(self.delay_s)
        self.limits: dict[str, Any] = {}

        if extend := getattr(env, "extend_problem", None):
            with faults_of(type(env)), warnings.catch_warnings():
                # To CVXPY, table * table is a matrix product. With as many slots as devices the
                # shapes fit, and it would only warn.
                warnings.filterwarnings("error", r"(?s).*resulted in matrix multiplication")
                extend(self)
        self._check_expressions()
        built_in = self._built_in_limits()
        own = {name: self._as_list(name, built_in) for name in self.limits}
        self.unchanged_limits = set(built_in) - set(own)
        self.limits = {name: limit for name, limit in (built_in | own).items() if limit}
        for name, constraints in self.limits.items():
            for constraint in constraints:
                self._check_convex(f"the limit {name!r}", constraint, _NOT_CONVEX_BECAUSE.get(name))

        own_parts = [self.objective, self.energy_j, self.delivered_bits, *own.values()]
        self.has_own_schedule_rules = not {"blocks", "regularity"} <= self.unchanged_limits or (
            self.unknowns["scheduled"].free.id in _variable_ids(own_parts)
        )

    def variable(self, typical: Any, shape: int | tuple[int, ...] | None = None) -> Any:
        """Return a new unknown that is not negative, and is usually about as large as `typical`.

        It is `[slot, device]`, or has another `shape` whose first axis is the slot.
        """
        shape = self.instance.gain.shape if shape is None else tuple(np.atleast_1d(shape).tolist())
        if shape[:1] != (self.instance.slots,):
            raise BadInput(
                f"an unknown has shape {shape}, but its first axis must be the "
                f"{self.instance.slots} slots; use problem.instance.slots"
            )
        if not np.all(np.isfinite(typical) & (np.asarray(typical) >= 0)):
            raise BadInput(f"the typical size of an unknown is {typical}; give a positive number")
        # A sweep may take a setting, and with it a typical size, down to 0.
        return self._add(len(self.unknowns), np.where(typical, typical, 1), shape)

    def actions(self) -> dict[Any, Floats]:
        """Return the solution for the unknowns that the variant keeps as attributes, by number.

        These are all that `follow_solution` can read, so they are the variant's own actions. Its
        other unknowns, such as a battery's charge, only keep accounts.
        """
        ours = ("unknowns", "limits", "objective")
        kept = _variable_ids([value for name, value in vars(self).items() if name not in ours])
        return {
            number: own.table.value
            for number, own in self.unknowns.items()
            if isinstance(number, int) and own.free.id in kept
        }

    def fault(self, text: str) -> VariantError:
        """Return the error for a mistake in the variant's problem."""
        return VariantError(f"in the problem of {self.model_name}, {text}")

    def _add(self, key: Any, typical: Any, shape: tuple[int, ...] | None = None) -> Any:
        shape = shape or self.instance.gain.shape
        past = self._past.get(key, ())
        typical = np.broadcast_to(typical, shape)[len(past) :].astype(float)
        free = cp.Variable(typical.shape, nonneg=True)
        table = cp.multiply(typical, free)
        self.unknowns[key] = Unknown(free, typical, _below(past, table))
        return self.unknowns[key].table

    def _built_in_limits(self) -> dict[str, list[Any]]:
        instance, window = self.instance, self.instance.tau + 1
        energy_j, delivered_bits = self._as_played("energy_j"), self._as_played("delivered_bits")
        regularity = []
        if instance.visits.any():
            shape = (instance.slots - instance.tau, instance.slots)
            windows = sparse.diags_array([1.0] * window, offsets=range(window), shape=shape)
            regularity.append(windows @ self._visits >= np.tile(instance.visits, (shape[0], 1)))
            if instance.min_update:
                regularity.append(
                    delivered_bits >= cp.multiply(update_bits(instance), self._visits)
                )
        return {
            "blocks": [cp.sum(self.scheduled, axis=1) <= instance.blocks],
            "slot": [self.airtime_s <= instance.slot_s * self.scheduled],
            "backlog": [cp.cumsum(delivered_bits, axis=0) <= instance.generated_bits],
            "energy": [cp.sum(energy_j, axis=0) <= instance.energy_j],
            "accuracy": [cp.cumsum(cp.sum(delivered_bits, axis=1)) >= instance.required_bits],
            "regularity": regularity,
        }

    def _as_played(self, name: str) -> Any:
        """Return a table with what really happened in place of its rows for the past."""
        table = getattr(self, name)
        return _below(self._past[name], table[self.first_slot :]) if self.first_slot else table

    def _check_expressions(self) -> None:
        for name in _READ_ONLY:
            if getattr(self, name) is not self.unknowns[name].table:
                raise self.fault(
                    f"problem.{name} was replaced, but can only be read; replace energy_j, "
                    "delivered_bits or objective"
                )
        table = self.instance.gain.shape
        for name, shape in {"energy_j": table, "delivered_bits": table, "objective": ()}.items():
            given = getattr(self, name)
            if not isinstance(given, cp.Expression):
                raise self.fault(
                    f"problem.{name} is a {type(given).__name__}; build it from the problem's "
                    "expressions, with CVXPY's functions in place of NumPy's"
                )
            if given.shape != shape:
                remedy = f"[slot, device], which is {shape}" if shape else "one number, by cp.sum"
                raise self.fault(f"problem.{name} has shape {given.shape}; give {remedy}")
        remedy = "add convex terms only, with no product of unknowns"
        self._check_convex("the objective", cp.Minimize(self.objective), remedy)

    def _as_list(self, name: str, built_in: dict[str, Any]) -> list[Any]:
        """Return the constraints that the variant gave for a limit."""
        given = self.limits[name]
        if name in ("power", "coupling"):
            raise self.fault(
                f"the limit {name!r} is part of the link, and cannot be replaced; "
                "add a further limit under another name"
            )
        if given is None:
            if name not in built_in:
                raise self.fault(f"None removes an {unknown('limit', name, built_in)}")
            return []
        constraints = list(given) if isinstance(given, list | tuple) else [given]
        for one in constraints:
            if not isinstance(one, cp.constraints.Inequality | cp.constraints.Equality):
                raise self.fault(
                    f"the limit {name!r} holds a {type(one).__name__}; compare the problem's "
                    "expressions with <=, >= or =="
                )
        return [one for one in constraints if one.size]

    def _check_convex(self, what: str, part: Any, remedy: str | None) -> None:
        if not part.is_dcp():
            raise self.fault(f"{what} is not convex by CVXPY's rules; {remedy or _CONVEX_FORMS}")
        ours = {one.free.id for one in self.unknowns.values()}
        if part.parameters() or not _variable_ids(part) <= ours:
            raise self.fault(
                f"{what} has a cp.Variable or cp.Parameter of its own; make unknowns with "
                "problem.variable(typical), and give constants as numbers"
            )
        for constant in part.constants():
            if not np.isfinite(abs(constant.value).max()):
                raise self.fault(f"{what} has a NaN or an infinity in it; give finite numbers")


def _typical_transmission(instance: Instance) -> tuple[float, Floats, Floats]:
    """Return the rough size of an airtime, and of each device's energy and bits in a slot."""
    arrival_bits = instance.arrival_bits.mean(axis=0)
    needed_bits = max(
        instance.required_bits.max() / instance.gain.size, update_bits(instance).mean()
    )
    bits = needed_bits or arrival_bits.mean() or 1
    power_w = usable_power_w(instance)
    goodput = np.median(instance.goodput(power_w).max(axis=1)) or instance.bandwidth_hz
    airtime_s = min(bits * max(instance.devices / instance.blocks, 1) / goodput, instance.slot_s)
    energy_j = np.minimum(airtime_s * power_w, instance.energy_j / instance.slots)
    return airtime_s, energy_j, np.where(arrival_bits > 0, np.minimum(arrival_bits, bits), bits)


def _below(past: Any, later: Any) -> Any:
    """Return the rows of `past`, followed by those of `later`."""
    if not len(past):
        return later
    stack = cp.hstack if later.ndim == 1 else cp.vstack
    return stack([np.asarray(past, float), later])


def _variable_ids(part: Any) -> set[int]:
    """Return the variables in an expression or a constraint, or in nested collections of them."""
    if isinstance(part, dict):
        return _variable_ids(list(part.values()))
    if isinstance(part, list | tuple):
        return set().union(*map(_variable_ids, part))
    if isinstance(part, cp.Expression | cp.Constraint | cp.Minimize):
        return {variable.id for variable in part.variables()}
    return set()
