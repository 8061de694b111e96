"""`MaskablePPO` picks a device for each block, and the decoder sets powers and bits."""

import gymnasium as gym
from dt_agents.vec_env import SB3VecEnv
from sb3_contrib import MaskablePPO

import dt_gym


def main(steps: int = 200_000, episodes: int = 100) -> float:
    """Train, and return the score on `paper`."""
    envs = SB3VecEnv(gym.make_vec("DigitalTwin-v0", num_envs=32, actions="pick"))
    # Copy i gets seed + i, so give further runs the seeds 1000, 2000 and so on.
    model = MaskablePPO("MlpPolicy", envs, n_steps=50, batch_size=400, n_epochs=4, seed=0)
    model.learn(steps)
    return dt_gym.evaluate(model, actions="pick", episodes=episodes).score


if __name__ == "__main__":
    print(f"score {main():.3f}")
