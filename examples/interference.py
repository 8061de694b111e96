"""Interference: devices that share a resource block disturb each other.

The devices' rates are coupled, so there is no convex problem, and thus no bound and no score.
Methods are compared by their delay and their feasible share.
"""

import numpy as np

import dt_gym


class Interference(dt_gym.PlainEnv):
    """Device k sends in block k mod `blocks`, and is heard by the others there for the whole slot.

    The server cancels all but the share `leakage` of the others' received power.
    """

    leakage = 0.01
    features_per_device = 15
    batched = True

    def from_others(self, received_w):
        """Return the interference that each device meets, as a multiple of the noise."""
        block = np.arange(self.instance.devices) % self.instance.blocks
        shares_block = (block[:, None] == block) & ~np.eye(len(block), dtype=bool)
        return self.leakage * (shares_block @ received_w) / self.instance.noise_w

    def link(self, power_w):
        # Interference lowers the signal-to-noise ratio just as a lower power would.
        return super().link(power_w / (1 + self.from_others(power_w * self.gain)))

    def features(self):
        at_worst = self.from_others(self.instance.max_power_w * self.gain)
        return super().features() | {"interference": np.log10(1 + at_worst) / 2}
