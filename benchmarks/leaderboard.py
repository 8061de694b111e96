"""The time of `dt-gym leaderboard` as a whole command, with and without results of one's own."""

import subprocess
import sys
import tempfile
from functools import partial

from measuring import fastest, seconds, show

from dt_gym.benchmark.suites import SIZES
from dt_gym.benchmark.verification import SHIPPED, shipped_file, verify

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "dt_gym", "leaderboard", "--out", out]
        run = partial(subprocess.run, check=True, capture_output=True)
        own = [str(shipped_file(suite, "round_robin")) for suite in SIZES]
        best = fastest({"plain": partial(run, command), "own": partial(run, command + own)}, 3)
    files = list(SHIPPED.iterdir())
    show(f"seconds for the {len(files)} shipped results", best["plain"], at_most=3)
    show("seconds with one's own result on every suite", best["own"], at_most=3)
    show("seconds that the summary saves", seconds(lambda: [len(verify(f)) for f in files]))
