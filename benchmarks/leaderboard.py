"""The time of `dt-gym leaderboard` as a whole command, with and without results of one's own."""

import os
import subprocess
import sys
import tempfile
import time

from measuring import show

from dt_gym.benchmark.suites import SIZES
from dt_gym.benchmark.verification import SHIPPED, shipped_file


def times_s(*files: object) -> tuple[float, float]:
    """Return the time that one run takes on the clock, and on the processor."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "dt_gym", "leaderboard", "--out", out, *map(str, files)]
        started, used = time.perf_counter(), sum(os.times()[:4])
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - started, sum(os.times()[:4]) - used


if __name__ == "__main__":
    for what, files, rounds, target in (
        (f"the {len(list(SHIPPED.iterdir()))} shipped results", [], 3, 3),
        ("with a file to check on each suite", [shipped_file(s, "priced") for s in SIZES], 3, 3),
        ("with every shipped file to check", [SHIPPED], 1, None),
    ):
        clock_s, processor_s = min(times_s(*files) for _ in range(rounds))
        show(f"seconds, {what}", clock_s, at_most=target)
        show("  on the processor", processor_s)
