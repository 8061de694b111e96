"""A curriculum: the energy budget falls from that of `paper` to that of `frugal`."""

import gymnasium as gym
from dt_agents.vec_env import SB3VecEnv
from stable_baselines3 import PPO

import dt_gym

BUDGETS_J = (1e-4, 5e-5, 2e-5)


def main(steps: int = 200_000, episodes: int = 100) -> float:
    """Train, and return the score on `frugal`."""
    envs = SB3VecEnv(gym.make_vec("DigitalTwin-v0", num_envs=64, actions="targets"))
    # Copy i gets seed + i, so give further runs the seeds 1000, 2000 and so on.
    model = PPO("MlpPolicy", envs, n_steps=20, batch_size=320, n_epochs=4, gamma=1.0, seed=0)
    for energy_j in BUDGETS_J:
        envs.set_attr("energy_j", energy_j)  # It holds from each copy's next episode.
        model.learn(steps // len(BUDGETS_J), reset_num_timesteps=False)
    return dt_gym.evaluate(model, "frugal", actions="targets", episodes=episodes).score


if __name__ == "__main__":
    print(f"score {main():.3f}")
