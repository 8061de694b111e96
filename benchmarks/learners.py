"""Make the learners' shipped results: `learners.py [ROW...] [--jobs N]`.

Every seed is trained once, on `SUITES` together, and scored on each. The runs stay in
`runs/learners/` and resume from there; delete that to start anew.
"""

import argparse
import time
from pathlib import Path
from statistics import fmean

import numpy as np
from dt_agents.training import train
from joblib import Parallel, delayed

from dt_gym.benchmark.grid import play_grid
from dt_gym.benchmark.metrics import episode_metrics
from dt_gym.benchmark.results import Result
from dt_gym.benchmark.suites import Suite, frozen_suite
from dt_gym.benchmark.verification import shipped_file
from dt_gym.leaderboard.summary import remake_summary
from dt_gym.model.plan import Plan

RUNS = Path(__file__).parent.parent / "runs" / "learners"
SUITES = ["paper", "crowded", "frugal"]
SEEDS = range(3)
_TARGETS = {"actions": "targets", "width": 24}
# The steps are what each learner makes in about two minutes of one core.
ROWS = {
    "ppo_targets": {"algo": "ppo", "steps": 2_400_000, **_TARGETS},
    "sac": {"algo": "sac", "steps": 440_000, **_TARGETS},
    "td3": {"algo": "td3", "steps": 640_000, **_TARGETS},
    "ddpg": {"algo": "ddpg", "steps": 560_000, **_TARGETS},
    "dqn": {"algo": "dqn", "steps": 850_000, "width": 24},
    "ppo_penalties": {"algo": "ppo", "steps": 2_800_000, "shield": False, "width": 32},
    "ppo_prices": {"algo": "ppo", "steps": 2_800_000, "shield": False, "prices": True, "width": 32},
    "ppo_independent": {"algo": "ppo", "steps": 2_600_000, "policy": "independent", **_TARGETS},
}


def ship(row: str, seed: int) -> str:
    """Train a seed of a row unless that is done, write its results, and return a line on it."""
    folder, started = RUNS / f"{row}--{seed}", time.process_time()
    train(folder, (folder / "run.json").exists(), seed=seed, across=SUITES, **ROWS[row])
    line = f"{row}, seed {seed}: trained for {time.process_time() - started:.0f} s of CPU;"
    for cell in play_grid({row: folder}, list(map(frozen_suite, SUITES)))[row]:
        suite, result = cell.suite, cell.seeds[0].result
        shortened(result, suite).save(shipped_file(suite.name, folder.name))
        line += f" {suite.name} {result.score:.3f}"
    return line


def shortened(result: Result, suite: Suite) -> Result:
    """Return a result at under half the size: to seven digits, where that changes no verdict."""
    rounded = np.vectorize(lambda value: float(f"{value:.7g}"))
    episodes = []
    for episode, instance, bound_s in zip(
        result.episodes, suite.instances, suite.bounds_s, strict=True
    ):
        if plan := episode.plan:
            plan = Plan(plan.scheduled, rounded(plan.power_w), rounded(plan.bits))
            score = episode_metrics(instance, bound_s, plan)
            if abs(score.score - episode.score) < 1e-5:
                episode = episode.replace(plan=plan, score=score.score, delay_s=score.delay_s)
        episodes.append(episode)
    return result.replace(episodes=episodes, score=fmean(one.score for one in episodes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"by default all: {', '.join(ROWS)}")
    parser.add_argument("--jobs", type=int, default=-1, help="by default, one for each core")
    arguments = parser.parse_args()
    for row in set(arguments.rows) - set(ROWS):
        parser.error(f"unknown row {row!r}; use some of {', '.join(ROWS)}")
    tasks = [delayed(ship)(row, seed) for seed in SEEDS for row in arguments.rows or ROWS]
    for line in Parallel(arguments.jobs, batch_size=1, return_as="generator_unordered")(tasks):
        print(line, flush=True)
    remake_summary()
