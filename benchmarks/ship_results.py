"""Make the shipped results: `ship_results.py [METHOD...] [--suite NAME]... [--jobs N]`.

The run keeps its episodes in `results/shipped/` and resumes from there; delete that to start anew.
"""

import argparse
from pathlib import Path

from dt_gym.benchmark.grid import play_grid
from dt_gym.benchmark.suites import SIZES, frozen_suite
from dt_gym.benchmark.verification import shipped_file
from dt_gym.leaderboard.summary import remake_summary
from dt_gym.methods.options import PlayOptions, RunOptions
from dt_gym.methods.registry import BUILT_IN

ROOT = Path(__file__).parent.parent
TIME_LIMITS_S = {"exact": 3.0}
NOT_SHIPPED = ("single_device", "convex", "convex_mpc", "pretrained_v1", "lagrangian_v1")
"""No suite has a single device, two are for variants, and two are earlier weights."""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help="by default, every built-in method")
    parser.add_argument("--suite", action="append", choices=SIZES, help="by default, all")
    parser.add_argument("--jobs", type=int, default=-1, help="by default, one for each core")
    arguments = parser.parse_args()
    for method in arguments.methods or [name for name in BUILT_IN if name not in NOT_SHIPPED]:
        suites = [frozen_suite(suite) for suite in arguments.suite or SIZES]
        playing = PlayOptions(time_limit_s=TIME_LIMITS_S.get(method))
        running = RunOptions(jobs=arguments.jobs, out=ROOT / "results" / "shipped")
        (cells,) = play_grid([method], suites, playing, running).values()
        for result in (cell.seeds[0].result for cell in cells):
            result.save(shipped_file(result.suite, method))
            print(f"{method} on {result.suite}: {result.score:.4f}")
    remake_summary()
