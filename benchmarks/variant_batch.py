"""How much faster a class with `batched = True` steps than its copies do in turn, drawing included.

Run: python benchmarks/variant_batch.py [example ...]
"""

import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

from dt_gym.variants.variant import load_class

EXAMPLES = Path(__file__).parent.parent / "examples"
CLASSES = {
    "harvesting": "Harvesting",
    "local_computing": "LocalComputing",
    "finite_buffer": "FiniteBuffer",
    "interference": "Interference",
    "stale_channel": "StaleChannel",
    "age_reward": "AgeReward",
    "compression": "Compression",
}


def steps_a_second(envs: gym.vector.VectorEnv, episodes: int) -> float:
    """Play whole episodes with their resets, and return the steps for each second of CPU time."""
    envs.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-1, 1, (10, *envs.action_space.shape))
    start = time.process_time()
    for _ in range(episodes):
        for action in actions:
            envs.step(action)
        envs.reset()
    return episodes * len(actions) * envs.num_envs / (time.process_time() - start)


def main(files: list[str], copies: int = 256) -> None:
    """Print a line for each example."""
    for file in files or CLASSES:
        name = CLASSES[file]
        env_class = load_class(f"{EXAMPLES / file}.py:{name}")
        slow_class = type(name, (env_class,), {"batched": False})
        batched = steps_a_second(gym.make_vec("DigitalTwin-v0", copies, env_class=env_class), 10)
        in_turn = steps_a_second(gym.make_vec("DigitalTwin-v0", copies, env_class=slow_class), 1)
        print(
            f"{name:15} {batched / in_turn:4.0f} times: {batched:,.0f} steps/s for {in_turn:,.0f}"
        )


if __name__ == "__main__":
    main(sys.argv[1:])
