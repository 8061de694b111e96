"""Our interior-point solver beside the libraries', on the lower bound's linear programme.

Run it as `OMP_NUM_THREADS=1 python benchmarks/solvers.py [DEVICES...]`. Times are CPU seconds, and
all solvers stop at the same relative gap. HiGHS's HiPO needs `pip install highspy-extras`.
"""

import sys
from functools import partial

import clarabel
import highspy
import numpy as np
from measuring import show
from scale import city, timed
from scipy import sparse

from dt_gym.optimum.bound import GAP
from dt_gym.optimum.curves import tangents
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.highs import Lp, Status
from dt_gym.optimum.relaxation import Relaxation

PATIENCE, LEAST_PATIENCE_S = 10, 30
"""A library is stopped at this multiple of our time, or after this time if that is longer."""


def with_highs(solver: str, lp: Lp, limit_s: float) -> float | None:
    """Return the objective, or None if the time ran out."""
    lp.options(solver=solver, presolve="on", run_crossover="off", ipm_optimality_tolerance=GAP)
    return None if lp.run(Deadline(limit_s)) == Status.kTimeLimit else lp.proven


def with_clarabel(method: str, lp: Lp, limit_s: float) -> float | None:
    """Return the objective, or None if the time ran out."""
    lp.highs.ensureColwise()
    model = lp.highs.getLp()
    entries, count = model.a_matrix_, model.num_col_
    matrix = sparse.csc_array((entries.value_, entries.index_, entries.start_))
    rows = sparse.vstack([matrix, sparse.eye_array(count)], format="csr")
    lower = np.append(model.row_lower_, model.col_lower_)
    upper = np.append(model.row_upper_, model.col_upper_)
    equal = lower == upper
    below, above = ~equal & (upper < np.inf), ~equal & (lower > -np.inf)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, limit_s, 1
    # Looser than the defaults, and faster.
    settings.tol_gap_rel, settings.tol_feas, settings.iterative_refinement_enable = GAP, 1e-6, False
    settings.direct_solve_method = method
    result = clarabel.DefaultSolver(
        sparse.csc_array((count, count)),
        np.array(model.col_cost_),
        sparse.vstack([rows[equal], rows[below], -rows[above]], format="csc"),
        np.concatenate([upper[equal], upper[below], -lower[above]]),
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())],
        settings,
    ).solve()
    return None if result.status == clarabel.SolverStatus.MaxTime else result.obj_val


def compare(devices: int) -> None:
    """Print our time, and each library's as a multiple of it."""
    instance = city(devices)
    relaxation = Relaxation(instance, tangents(instance), GAP, simplex_size=0)
    _, ours_s = timed(relaxation.solve, Deadline())
    show(f"{devices} devices: ours, s", ours_s)
    libraries = {"HiGHS IPX": partial(with_highs, "ipx")}
    if Lp().highs.setOptionValue("solver", "hipo") == highspy.HighsStatus.kOk:
        libraries["HiGHS HiPO"] = partial(with_highs, "hipo")
    libraries |= {f"Clarabel {name}": partial(with_clarabel, name) for name in ("qdldl", "faer")}
    for name, solve in libraries.items():
        limit_s = max(PATIENCE * ours_s, LEAST_PATIENCE_S)
        value, seconds = timed(solve, relaxation.lp.for_highs(), limit_s)
        outcome = "unfinished" if value is None else f"{value / relaxation.lp.proven - 1:+.3%}"
        show(f"  {name} ({outcome}): × ours", seconds / ours_s, ".1f")


if __name__ == "__main__":
    Relaxation(city(10), tangents(city(10)), GAP, simplex_size=0).solve(Deadline())  # Compile.
    for size in sys.argv[1:] or (100, 300, 1000):
        compare(int(size))
