"""What workers cost and gain, through the command and with its start-up.

Name parts to run only those: jobs, sealed, limits, playing.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from measuring import seconds, show

LONG = "alternating priced random tuned_power --suite crowded"


def evaluate(arguments: str) -> dict[str, dict[str, Any]]:
    """Return the command's rows by method."""
    command = [sys.executable, *f"-m dt_gym evaluate {arguments} --json".split()]
    output = subprocess.check_output(command, stderr=subprocess.DEVNULL)
    return {row["method"]: row for row in json.loads(output)["rows"]}


def jobs() -> None:
    """What a second core gains for four planners, and whether any score changes."""
    scores = set()

    def play(count: int) -> None:
        scores.add(tuple(row["score"] for row in evaluate(f"{LONG} --jobs {count}").values()))

    one_s, two_s = (seconds(partial(play, count)) for count in (1, 2))
    show("four planners on crowded: seconds with one job", one_s, ".1f")
    show("  two jobs: times as fast", one_s / two_s, at_least=1.6)
    show("  different sets of scores", len(scores), "d", at_most=1)


def sealed() -> None:
    """Drawing 100 instances, `alternating` on them, and a message for each slot."""
    plain, closed = (_spent_s(f"pretrained {flag}") for flag in ("", "--sealed"))
    show("pretrained on paper: seconds", plain[0], ".1f")
    show("  seconds more when sealed", closed[0] - plain[0], ".1f", at_most=15)
    show("  processor seconds more", closed[1] - plain[1], ".1f")


def _spent_s(arguments: str) -> tuple[float, float]:
    before = os.times()
    evaluate(arguments)
    *_, user_s, system_s, wall_s = (b - a for a, b in zip(before, os.times(), strict=True))
    return wall_s, user_s + system_s


def limits() -> None:
    """How long a policy that never returns is let run."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "hang.py").write_text("def act(observation):\n    while True: pass")
        for limit_s in (0.1, 5):
            (row,) = evaluate(f"{folder}/hang.py:act --episodes 1 --time-limit {limit_s}").values()
            what = f"seconds until a hang is stopped, at a limit of {limit_s}"
            show(what, row["seconds"], at_most=1.1 * limit_s + 1)


def playing() -> None:
    """What playing costs beside the policy itself."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "idle.py").write_text("import numpy\nA = numpy.zeros(30)\nact = lambda _: A")
        for flag in ("", "--step-limit 1"):
            (row,) = evaluate(f"{folder}/idle.py:act --shield {flag}").values()
            show(f"ms for an episode of a constant action {flag}", 1e3 * row["seconds"])
    rows = evaluate("pretrained mpc --episodes 40")
    ratio = rows["mpc"]["seconds"] / rows["pretrained"]["seconds"]
    show("pretrained: times as fast as mpc", ratio, ".0f", at_least=50)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (jobs, sealed, limits, playing)}
    for name in sys.argv[1:] or parts:
        parts[name]()
