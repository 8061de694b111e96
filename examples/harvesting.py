"""Energy harvesting: a device can spend only what its battery holds."""

import numpy as np

import dt_gym


class Harvesting(dt_gym.PlainEnv):
    """Each device has a small battery, which gains a random amount in every slot."""

    battery_j, harvest_j = 8e-6, 3e-6
    features_per_device = 15
    batched = True

    def draw_episode(self, rng):
        return {"harvest_j": rng.exponential(self.harvest_j, self.instance.gain.shape)}

    def reveal(self):
        super().reveal()
        charge_j = self.charge_j if self.slot else self.battery_j
        self.charge_j = np.minimum(charge_j + self.drawn["harvest_j"][self.slot], self.battery_j)

    def violations(self, sent, delivered_share):
        overdrawn = np.maximum(sent.energy_j - self.charge_j, 0) / self.battery_j
        self.charge_j = np.maximum(self.charge_j - sent.energy_j, 0)
        return super().violations(sent, delivered_share) | {"energy": overdrawn.sum(axis=0)}

    def features(self):
        return super().features() | {"charge": self.charge_j / self.battery_j}

    def present(self):
        # The shield and the baselines spend no more than `energy_left_j`.
        return super().present().replace(energy_left_j=self.charge_j.copy())

    def extend_problem(self, problem):
        charge_j = problem.variable(self.battery_j)
        left_j = charge_j - problem.energy_j
        refilled = charge_j[1:] <= left_j[:-1] + problem.drawn["harvest_j"][1:]
        problem.limits["energy"] = [left_j >= 0, charge_j <= self.battery_j, refilled]
