"""What a second core gains for the planners, through the command and with its start-up."""

import json
import subprocess
import sys
import time

from measuring import show

COMMAND = "evaluate alternating priced random tuned_power --suite crowded --json --jobs"


def run(jobs: int) -> tuple[float, list[float]]:
    """Return the seconds that the command takes, and its scores."""
    started = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-m", "dt_gym", *COMMAND.split(), str(jobs)])
    return time.perf_counter() - started, [row["score"] for row in json.loads(output)["rows"]]


if __name__ == "__main__":
    (one_s, one), (two_s, two) = run(1), run(2)
    show("two jobs: times faster than one", one_s / two_s, at_least=1.6)
    show("scores that differ", sum(a != b for a, b in zip(one, two, strict=True)), "d", at_most=0)
