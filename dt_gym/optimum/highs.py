"""A thin layer over HiGHS: whole blocks of rows and columns, deadlines, and clear failures."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import highspy
import numpy as np

from ..errors import SolverFailed
from ..model.fields import Floats, Ints
from .deadline import Deadline, OutOfTime

Term = tuple[Any, Any, Any]
"""Rows, columns and coefficients, which broadcast against each other."""

Status = highspy.HighsModelStatus

_QUICK_ROWS = 5000
"""A programme with fewer rows is solved so quickly that it need not react to Ctrl-C."""
_RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"solver": "simplex", "presolve": "on", "simplex_strategy": 1},
    {"solver": "ipm", "presolve": "off"},
)
"""What to try when HiGHS gives up: a cold start, its dual simplex, its interior-point method."""


class Lp:
    """A minimisation that is built in blocks and keeps its basis from one solve to the next."""

    def __init__(self) -> None:
        self.highs: Any = highspy.Highs()
        self._integer = False
        # Strategy 0 picks the primal simplex after new columns, which halves the time.
        self.options(output_flag=False, presolve="off", simplex_strategy=0)

    @property
    def proven(self) -> float:
        """The objective of the latest solve, whose basis is both primal and dual feasible."""
        return float(self.highs.getObjectiveValue())

    def options(self, **options: Any) -> None:
        """Set HiGHS options."""
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def columns(self, upper: Any, cost: Any = 0.0, terms: tuple[Term, ...] = ()) -> Ints:
        """Add variables from 0 to `upper` and return their indices, in the shape of `upper`.

        In `terms`, the new columns are counted from 0.
        """
        first, count = self.highs.getNumCol(), np.size(upper)
        matrix = _matrix([(c, r, v) for r, c, v in terms], count)
        costs = np.full(np.shape(upper), cost, float).ravel()
        self.highs.addCols(count, costs, np.zeros(count), np.ravel(upper), *matrix)
        return np.arange(first, first + count).reshape(np.shape(upper))

    def rows(self, lower: Any, upper: Any, *terms: tuple[Any, Any], first_slot: int = 0) -> Ints:
        """Add rows in the shape of the bounds, and return their indices.

        A term is (columns, coefficients). Its first axes have the shape of the bounds, and any
        further axes are summed within the row.

        Only `InteriorPointLp` uses `first_slot`, the slot at which the rows begin. Rows about the
        whole episode stand after its last slot.
        """
        lower, upper = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
        first, local = self.highs.getNumRow(), np.arange(lower.size).reshape(lower.shape)
        matrix = _matrix(row_terms(local, terms), lower.size)
        self.highs.addRows(lower.size, lower.flatten(), upper.flatten(), *matrix)
        return np.asarray(local + first)

    def set_costs(self, columns: Ints, costs: Any) -> None:
        """Change the costs of some columns."""
        self.highs.changeColsCost(columns.size, _flat(columns), _like(columns, costs))

    def set_upper(self, columns: Ints, upper: Any) -> None:
        """Change the upper bounds of some columns."""
        self.set_bounds(columns, 0, upper)

    def set_bounds(self, columns: Ints, lower: Any, upper: Any) -> None:
        """Change both bounds of some columns."""
        bounds = _like(columns, lower), _like(columns, upper)
        self.highs.changeColsBounds(columns.size, _flat(columns), *bounds)

    def set_floors(self, rows: Ints, lower: Any) -> None:
        """Change the lower bounds of some rows that have no upper bound."""
        self.highs.changeRowsBounds(rows.size, _flat(rows), _like(rows, lower), _like(rows, np.inf))

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """Change some entries of the matrix."""
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self.highs.changeCoeff(*entry)

    def set_integer(self, columns: Ints, integer: bool = True) -> None:
        """Make some columns integer, or continuous again."""
        kinds = np.full(columns.size, integer, np.uint8)
        self.highs.changeColsIntegrality(columns.size, _flat(columns), kinds)
        self._integer = integer
        self.options(presolve="on" if integer else "off")

    def start_from(self, values: Floats) -> None:
        """Hand branch and bound a feasible point; the columns added since it was found are 0."""
        solution = highspy.HighsSolution()
        solution.col_value = np.pad(values, (0, self.highs.getNumCol() - len(values))).tolist()
        self.highs.setSolution(solution)

    def run(self, deadline: Deadline) -> Any:
        """Run HiGHS until it finishes or the deadline passes, and return its status."""
        deadline.check()
        # For a linear programme, HiGHS counts all earlier solves towards the time limit too.
        used_s = 0 if self._integer else self.highs.getRunTime()
        self.options(time_limit=used_s + max(deadline.left_s, 1e-3))
        if self._integer or self.highs.getNumRow() > _QUICK_ROWS:
            self._run_interruptibly()
        else:
            self.highs.run()
        return self.highs.getModelStatus()

    def _run_interruptibly(self) -> None:
        # Python sees Ctrl-C only between its own instructions, so HiGHS gets another thread.
        # highspy's own handling would print, and swallow the KeyboardInterrupt.
        pool = ThreadPoolExecutor(1, "highs")
        try:
            pool.submit(self.highs.run).result()
        except BaseException:
            self.options(time_limit=0.0)
            raise
        finally:
            pool.shutdown(wait=False)

    def solve(self, deadline: Deadline) -> tuple[Floats, Floats]:
        """Solve a programme that is known to be feasible; return its values and its row duals."""
        status = self.run(deadline)
        for options in _RETRIES:
            if status not in (Status.kOptimal, Status.kTimeLimit):
                before = {name: self.highs.getOptionValue(name)[1] for name in options}
                self.highs.clearSolver()
                self.options(**options)
                status = self.run(deadline)
                self.options(**before)
        if status == Status.kTimeLimit:
            raise OutOfTime
        if status != Status.kOptimal:
            raise SolverFailed(
                f"HiGHS stopped with {self.highs.modelStatusToString(status)!r}; "
                "check the instance for values of very different size"
            )
        solution = self.highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)


def row_terms(rows: Ints, terms: tuple[tuple[Any, Any], ...]) -> list[Term]:
    """Turn (columns, coefficients) terms into (rows, columns, coefficients) that broadcast."""
    return [(rows[(...,) + (None,) * (c.ndim - rows.ndim)], c, v) for c, v in terms]


def _flat(columns: Ints) -> Any:
    return columns.ravel().astype(np.int32)


def _like(columns: Ints, values: Any) -> Floats:
    return np.full(columns.shape, values, float).ravel()


def _matrix(entries: list[Term], count: int) -> tuple[Any, ...]:
    """Return the entries in the compressed form that HiGHS takes."""
    shaped = [(np.broadcast(*entry).shape, entry) for entry in entries or [([], [], [])]]
    parts = [[np.full(shape, array).ravel() for array in entry] for shape, entry in shaped]
    major, minor, values = map(np.concatenate, zip(*parts, strict=True))
    kept = np.flatnonzero(values)
    kept = kept[np.argsort(major[kept], kind="stable")]
    starts = np.searchsorted(major[kept], np.arange(count))
    return len(kept), _flat(starts), _flat(minor[kept]), values[kept].astype(float)
