"""What a second core gains for the planners, through the command and with its start-up."""

import json
import subprocess
import sys
from functools import partial

from measuring import fastest, show

LONG = "alternating priced random tuned_power --suite crowded"
SHORT = "alternating --suite paper"


def measure(arguments: str, at_least: float | None = None) -> None:
    """Time one job and two in turns, and compare all their scores."""
    scores = set()

    def evaluate(jobs: int) -> None:
        command = f"-m dt_gym evaluate {arguments} --json --jobs {jobs}"
        output = subprocess.check_output([sys.executable, *command.split()])
        scores.add(tuple(row["score"] for row in json.loads(output)["rows"]))

    best_s = fastest({jobs: partial(evaluate, jobs) for jobs in (1, 2)}, rounds=3)
    print(f"evaluate {arguments}")
    show("  seconds with one job", best_s[1], ".1f")
    show("  two jobs: times as fast", best_s[1] / best_s[2], at_least=at_least)
    show("  different sets of scores", len(scores), "d", at_most=1)


if __name__ == "__main__":
    measure(LONG, at_least=1.6)
    measure(SHORT)
