"""Make the shipped results: `ship_results.py [METHOD...] [--suite NAME]... [--jobs N]`.

The run keeps its episodes in `results/shipped/` and resumes from there; delete that to start anew.
"""

import argparse
from pathlib import Path

from dt_gym.benchmark.entries import enter
from dt_gym.benchmark.parallel import Parallelism
from dt_gym.benchmark.runner import run_all
from dt_gym.benchmark.suites import SIZES, frozen_suite
from dt_gym.benchmark.verification import shipped_file
from dt_gym.leaderboard.summary import remake_summary
from dt_gym.methods.registry import BUILT_IN

ROOT = Path(__file__).parent.parent
TIME_LIMITS_S = {"exact": 3.0}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help="by default, every built-in method")
    parser.add_argument("--suite", action="append", choices=SIZES, help="by default, all")
    parser.add_argument("--jobs", type=int, default=-1, help="by default, one for each core")
    arguments = parser.parse_args()
    # No suite has a single device.
    for method in arguments.methods or [name for name in BUILT_IN if name != "single_device"]:
        entry = enter(method, time_limit_s=TIME_LIMITS_S.get(method))
        pairings = [(entry, frozen_suite(suite)) for suite in arguments.suite or SIZES]
        for result in run_all(
            pairings, Parallelism(arguments.jobs), out=ROOT / "results" / "shipped"
        ):
            result.save(shipped_file(result.suite, method))
            print(f"{method} on {result.suite}: {result.score:.4f}")
    remake_summary()
