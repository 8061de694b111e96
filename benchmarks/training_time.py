"""Where a training run's CPU time goes: `training_time.py [STEPS]`, by default a whole run."""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

from dt_agents.arena import Arena
from dt_agents.config import DEFAULT_STEPS
from dt_agents.gradient import Gradient
from dt_agents.training import train
from dt_agents.validation import Validation
from measuring import show
from stable_baselines3 import PPO

PARTS = {
    (Arena, "step_wait"): "the simulator",
    (Gradient, "learn"): "the learner, acting",
    (PPO, "train"): "the learner, updating",
    (Validation, "__init__"): "validation",
    (Validation, "__call__"): "validation",
}
spent: Counter[str] = Counter()


def timed(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function`, charging `part` with the time that no part inside it is charged with."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        started = time.process_time() - spent.total()
        result = function(*arguments, **keywords)
        spent[part] += time.process_time() - spent.total() - started
        return result

    return call


if __name__ == "__main__":
    steps = int(sys.argv[1]) if sys.argv[1:] else DEFAULT_STEPS["ppo"]
    with tempfile.TemporaryDirectory() as folder:
        train(f"{folder}/compiling", steps=1)
        for (owner, name), part in PARTS.items():
            patch.object(owner, name, timed(part, getattr(owner, name))).start()
        best = timed("the rest", train)(f"{folder}/run", steps=steps)
    show(f"PPO for {steps:,} steps: CPU seconds", spent.total(), ".0f")
    show("validation gap", best["gap"], ".1%")
    for part, seconds in spent.most_common():
        show(f"share of {part}", seconds / spent.total(), ".1%")
