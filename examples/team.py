"""Devices that share one policy and see only their own features, through PettingZoo."""

import supersuit
from stable_baselines3 import PPO

import dt_gym
from dt_gym.envs.parallel import parallel_env


def main(steps: int = 200_000, episodes: int = 100) -> float:
    """Train for so many device steps, and return the team's score on `paper`."""
    devices = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env(actions="targets"))
    envs = supersuit.concat_vec_envs_v1(devices, 4, base_class="stable_baselines3")
    # PPO(seed=...) would call a method that SuperSuit lacks.
    model = PPO("MlpPolicy", envs, n_steps=40, batch_size=400, n_epochs=4, gamma=1.0)
    model.learn(steps)
    return dt_gym.evaluate(model, actions="targets", per_device=True, episodes=episodes).score


if __name__ == "__main__":
    print(f"score {main():.3f}")
