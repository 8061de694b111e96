"""Local computing: a device can spend energy to compress its backlog before it sends."""

import numpy as np

import dt_gym


class Compression(dt_gym.PlainEnv):
    """A fourth value for each device compresses what it sends, from not at all to half.

    It has no `extend_problem`: its energy grows with the bits sent, lost ones included, and those
    are not linear in the bits delivered.
    """

    joules_per_saved_bit = 5e-11
    actions_per_device = 4
    batched = True

    def reveal(self):
        super().reveal()
        self.size = 1.0  # The bits on the air for each bit of backlog.

    def read_action(self, action):
        self.size = 1 - (action[3] + 1) / 4
        return super().read_action(action[:3])

    def transmit(self, decision):
        sent = super().transmit(decision._replace(bits=decision.bits * self.size))
        computing_j = self.joules_per_saved_bit * decision.bits * (1 - self.size)
        delivered_bits = np.minimum(sent.delivered_bits / self.size, self.backlog_bits)
        return sent._replace(energy_j=sent.energy_j + computing_j, delivered_bits=delivered_bits)


def main(steps: int = 100_000, episodes: int = 100) -> float:
    """Train, and return the mean return."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.evaluation import evaluate_policy

    model = PPO("MlpPolicy", Compression(), n_steps=640, gamma=1.0, seed=0).learn(steps)
    return evaluate_policy(model, Compression(), episodes, warn=False)[0]


if __name__ == "__main__":
    print(f"return {main():.3f}")
