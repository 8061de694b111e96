"""The lower bound on large instances over wide ranges of settings: `ranges.py [FIRST [END]]`.

Each of the 300 draws is past 1000 device-slots. Its bound must equal the simplex's within 0.1%, or
both must prove it infeasible, and the first feasible plan of `priced` must not beat it.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numpy as np
from dt_baselines.priced import Priced
from measuring import show

import dt_gym
from dt_gym.optimum.interior_point.solver import InteriorPointLp

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from wide_ranges import wide_draw

SHAPES = (55, 20), (101, 10), (26, 40), (8, 130), (170, 6)
"""Devices and slots."""


def bound_s(instance: dt_gym.Instance) -> float:
    """Return the lower bound, which is infinite where no plan exists."""
    try:
        return dt_gym.lower_bound(instance)
    except dt_gym.Infeasible:
        return np.inf


def judge(instance: dt_gym.Instance, counts: Counter[str]) -> float:
    """Count what becomes of one draw, and return how far its bound is from the simplex's."""
    with patch.object(
        InteriorPointLp, "for_highs", autospec=True, side_effect=InteriorPointLp.for_highs
    ) as fallback:
        ours_s = bound_s(instance)
    counts["fell back on HiGHS"] += fallback.called
    # The simplex need not find the cause of infeasibility too, which takes most of its time.
    with patch.multiple("dt_gym.optimum.bound", COLD_SIMPLEX_SIZE=np.inf, _cause=lambda *_: ""):
        simplex_s = bound_s(instance)
    if ours_s == simplex_s == np.inf:
        counts["infeasible"] += 1
        return 0
    try:
        delay_s = dt_gym.check(instance, Priced(time_limit_s=5).plan(instance, first=True)).delay_s
        counts["with a feasible plan"] += 1
        counts["failures"] += delay_s < ours_s * (1 - 1e-4)
    except dt_gym.NoPlanFound:
        counts["with a bound, but no plan found"] += 1
    off = abs(ours_s / simplex_s - 1)
    counts["failures"] += off > 1e-3
    return off


if __name__ == "__main__":
    warnings.simplefilter("error")
    first, end = (*map(int, sys.argv[1:]), *(0, 300)[len(sys.argv) - 1 :])
    counts: Counter[str] = Counter()
    most_off = 0.0
    for seed in range(first, end):
        before = counts["failures"]
        try:
            most_off = max(most_off, judge(wide_draw(seed, *SHAPES[seed % len(SHAPES)]), counts))
        except (dt_gym.SolverFailed, Warning) as error:
            counts["failures"] += 1
            print(repr(error))
        if counts["failures"] > before or seed % 25 == 24:
            print(f"after draw {seed}: {dict(counts)}, {most_off:.3%} off", file=sys.stderr)
    for what, count in sorted(counts.items()):
        show(
            f"of {end - first} draws, {what}", count, "d", at_most=0 if what == "failures" else None
        )
    show("most off the simplex's bound", most_off, ".3%", at_most=1e-3)
