"""Make the shipped results of every built-in method (or those named), and the README's table.

The run keeps its episodes in `results/shipped/` and resumes from there; delete that to start anew.
"""

import re
import sys
from pathlib import Path

from dt_gym.benchmark.entries import enter
from dt_gym.benchmark.parallel import Workers
from dt_gym.benchmark.runner import run_all
from dt_gym.benchmark.suites import SIZES, frozen_suite
from dt_gym.benchmark.verification import shipped_file
from dt_gym.files import write_text
from dt_gym.leaderboard.ranking import leaderboard
from dt_gym.leaderboard.tables import markdown_table
from dt_gym.methods.registry import BUILT_IN

ROOT = Path(__file__).parent.parent
TIME_LIMITS_S = {"exact": 3.0}

if __name__ == "__main__":
    # No suite has a single device.
    for method in sys.argv[1:] or [name for name in BUILT_IN if name != "single_device"]:
        pairings = [
            (enter(method, time_limit_s=TIME_LIMITS_S.get(method)), frozen_suite(suite))
            for suite in SIZES
        ]
        for result in run_all(pairings, Workers(-1), out=ROOT / "results" / "shipped"):
            result.save(shipped_file(result.suite, method))
    table, readme = markdown_table(leaderboard()["paper"]), ROOT / "README.md"
    write_text(readme, re.sub(r"(?m)^\| Rank .*\n(\|.*\n)*", lambda _: table, readme.read_text()))
