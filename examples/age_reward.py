"""Age of information: the agent sees how old each device's data is, and pays for it."""

import dt_gym


class AgeReward(dt_gym.PlainEnv):
    """Each slot also costs `age_weight` times the devices' mean age, in slots."""

    age_weight = 0.1
    features_per_device = 15
    batched = True

    def features(self):
        return super().features() | {"age": self.age_slots / (self.instance.tau + 1)}

    def pay(self, info):
        return super().pay(info) - self.age_weight * self.age_slots.mean(axis=0)


def main(steps: int = 100_000, episodes: int = 100) -> float:
    """Train, and return the mean return."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy

    model = PPO("MlpPolicy", AgeReward(), n_steps=640, gamma=1.0, seed=0).learn(steps)
    return evaluate_policy(model, AgeReward(), episodes, warn=False)[0]


if __name__ == "__main__":
    print(f"return {main():.3f}")
