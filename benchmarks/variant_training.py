"""The CPU time of `lagrangian` in a batched variant, against the kernel: `[--steps N]`.

Both runs include their validations, and the variant's also its lower bounds.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

from dt_agents.learners.lagrangian import Lagrangian
from dt_agents.training import train
from measuring import show

HARVESTING = f"{Path(__file__).parent.parent / 'examples' / 'harvesting.py'}:Harvesting"


def cpu_seconds(steps: int, **options: Any) -> float:
    """Train with the defaults, and return the CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        train(folder, algo="lagrangian", steps=steps, **options)
        return time.process_time() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=Lagrangian.STEPS)
    steps = parser.parse_args().steps
    cpu_seconds(1)  # Loads or compiles the kernel.
    show("in the kernel, s", kernel := cpu_seconds(steps), ".0f")
    show("in Harvesting, s", variant := cpu_seconds(steps, env_class=HARVESTING), ".0f")
    show("times as long", variant / kernel, at_most=3)
