"""PPO under `VecNormalize`. The model brings its statistics to the evaluation, frozen."""

import gymnasium as gym
from dt_agents.vec_env import SB3VecEnv
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import dt_gym


def main(steps: int = 200_000, episodes: int = 100) -> float:
    """Train, and return the score on `paper`."""
    batch = gym.make_vec("DigitalTwin-v0", num_envs=64, shield=True)
    envs = VecNormalize(SB3VecEnv(batch), gamma=1.0)
    # Copy i gets seed + i, so give further runs the seeds 1000, 2000 and so on.
    model = PPO("MlpPolicy", envs, n_steps=20, batch_size=320, n_epochs=4, gamma=1.0, seed=0)
    model.learn(steps)
    return dt_gym.evaluate(model, shield=True, episodes=episodes).score


if __name__ == "__main__":
    print(f"score {main():.3f}")
