"""Delayed channel knowledge: the agent sees each gain one slot late."""

import dt_gym


class StaleChannel(dt_gym.PlainEnv):
    """The observation shows the gains of the slot before, and in the first slot their means."""

    batched = True

    def reveal(self):
        before = (self.gain, self.mean_gain) if self.slot else None
        super().reveal()
        self.known = before or (self.mean_gain, self.mean_gain)

    def channel_knowledge(self):
        return self.known


def main(steps: int = 100_000, episodes: int = 100) -> float:
    """Train, and return the mean return."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy

    model = PPO("MlpPolicy", StaleChannel(), n_steps=640, gamma=1.0, seed=0).learn(steps)
    return evaluate_policy(model, StaleChannel(), episodes, warn=False)[0]


if __name__ == "__main__":
    print(f"return {main():.3f}")
