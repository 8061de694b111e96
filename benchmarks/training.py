"""A training run with the defaults: its gap, and where its CPU time goes."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

from dt_agents.learners.sb3.learner import Sb3Learner
from dt_agents.learners.sb3.training_envs import TrainingEnvs
from dt_agents.training import train
from measuring import show
from stable_baselines3 import PPO

import dt_gym
from dt_gym.experiments.validation import Validation

PARTS = {
    (TrainingEnvs, "step_wait"): "the simulator",
    (Sb3Learner, "learn"): "the learner, acting",
    (PPO, "train"): "the learner, updating",
    (Validation, "drawn"): "validation",
    (Validation, "measure"): "validation",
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
    with tempfile.TemporaryDirectory() as folder:
        train(f"{folder}/compiling", steps=1)
        for (owner, name), part in PARTS.items():
            patch.object(owner, name, timed(part, getattr(owner, name))).start()
        timed("the rest", train)(f"{folder}/run")
        row = dt_gym.evaluate(f"{folder}/run")
    show("gap on paper", row.gap, ".1%", at_most=0.08)
    show("feasible", row.feasible, ".1%", at_least=1)
    show("CPU seconds of training", spent.total(), ".0f")
    for part, seconds in spent.most_common():
        show(f"share of {part}", seconds / spent.total(), ".1%")
