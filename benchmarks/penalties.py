"""The figures of learning from the penalties alone: `penalties.py [PART...] [--jobs N]`.

Each training takes one core. Times are CPU seconds, validation included.
"""

import argparse
import runpy
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from dt_agents.agent import Agent
from dt_agents.training import train
from joblib import Parallel, delayed
from measuring import show

import dt_gym

EXAMPLES = Path(__file__).parent.parent / "examples"
MAX_SECONDS = 300
MAX_SHORTFALL = 0.03
"""How far below the target of the mean a seed may be."""

Run = Callable[[int], tuple[float, float]]
"""From a seed to the score on the suite, and the CPU seconds of training."""


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """Return what a call returns, and its CPU seconds."""
    started = time.process_time()
    return work(), time.process_time() - started


def lagrangian(suite: str, seed: int) -> tuple[float, float]:
    """Train with all the defaults on one scenario."""
    with tempfile.TemporaryDirectory() as folder:
        _, spent = timed(lambda: train(folder, algo="lagrangian", seed=seed, scenario=suite))
        return dt_gym.evaluate(folder, suite).score, spent


def stale_channel(seed: int) -> tuple[float, float]:
    """Train and score in the variant whose agent sees each gain one slot late."""
    variant = runpy.run_path(str(EXAMPLES / "stale_channel.py"))["StaleChannel"]
    with tempfile.TemporaryDirectory() as folder:
        _, spent = timed(lambda: train(folder, algo="lagrangian", seed=seed, env_class=variant))
        agent, env = Agent(folder), dt_gym.Scored(variant())
    while env.remaining:
        (observation, _), ended = env.reset(), False
        while not ended:
            observation, _, ended, *_ = env.step(agent(observation))
    return env.row().score, spent


def sb3(tuned: bool, seed: int) -> tuple[float, float]:
    """Train Stable-Baselines3's PPO as the example does, or for 200 000 steps with its defaults."""
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    example = runpy.run_path(str(EXAMPLES / "plain_ppo.py"))
    if tuned:
        model, spent = timed(lambda: example["learn"](example["STEPS"], 1000 * seed))
    else:
        model, spent = timed(lambda: PPO("MlpPolicy", "DigitalTwin-v0", seed=seed).learn(200_000))
    return dt_gym.evaluate(model).score, spent


PARTS: dict[str, tuple[Run, float | None]] = {
    "paper": (partial(lagrangian, "paper"), 0.90),
    "crowded": (partial(lagrangian, "crowded"), 0.83),
    "frugal": (partial(lagrangian, "frugal"), 0.88),
    "stale_channel": (stale_channel, None),
    "plain_ppo": (partial(sb3, True), 0.6),
    "default_ppo": (partial(sb3, False), None),
}
"""Each part's run, and the target of its mean score."""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default all: {', '.join(PARTS)}")
    parser.add_argument("--jobs", type=int, default=-1, help="by default, one for each core")
    parser.add_argument("--seeds", type=int, default=3, help="how many")
    arguments = parser.parse_args()
    parts, seeds = arguments.parts or list(PARTS), range(arguments.seeds)
    for part in set(parts) - set(PARTS):
        parser.error(f"unknown part {part!r}; use some of {', '.join(PARTS)}")
    tasks = [delayed(PARTS[part][0])(seed) for part in parts for seed in seeds]
    results = Parallel(arguments.jobs, batch_size=1, return_as="generator")(tasks)
    for part in parts:
        scores, seconds = zip(*(next(results) for _ in seeds), strict=True)
        target = PARTS[part][1]
        for seed, score in enumerate(scores):
            show(f"{part}: seed {seed}", score, ".3f", at_least=target and target - MAX_SHORTFALL)
        show(f"{part}: mean", fmean(scores), ".3f", at_least=target)
        show(f"{part}: longest training, s", max(seconds), ".0f", at_most=target and MAX_SECONDS)
