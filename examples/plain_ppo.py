"""Stable-Baselines3's own PPO and MLP on the default task: raw actions and fixed penalties."""

import gymnasium as gym
import torch
from dt_agents.vec_env import SB3VecEnv
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import dt_gym

STEPS = 2_000_000
GAMMA = 0.9


def learn(steps: int, seed: int = 0) -> PPO:
    """Return the trained model. Copy i gets seed + i, so space the seeds: 0, 1000, 2000."""
    envs = VecNormalize(SB3VecEnv(gym.make_vec("DigitalTwin-v0", num_envs=256)), gamma=GAMMA)
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=lambda share_left: 1e-3 * share_left,
        n_steps=10,
        batch_size=640,
        n_epochs=2,
        gamma=GAMMA,
        gae_lambda=0.8,
        policy_kwargs={"log_std_init": -1, "net_arch": {"pi": [64], "vf": [64, 64]}},
        seed=seed,
    )
    return model.learn(steps)


def main(steps: int = STEPS, episodes: int | None = None) -> float:
    """Train, and return the score on `paper`."""
    return dt_gym.evaluate(learn(steps), episodes=episodes).score


if __name__ == "__main__":
    torch.set_num_threads(1)
    print(f"score {main():.3f}")
