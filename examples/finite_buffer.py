"""A finite buffer: what does not fit is lost, and each device may lose only so much."""

import cvxpy as cp
import numpy as np

import dt_gym


class FiniteBuffer(dt_gym.PlainEnv):
    """A device holds `buffer_bits` at most, and may drop `max_lost_bits` in an episode."""

    buffer_bits, max_lost_bits = 1.5e6, 1e6
    features_per_device = 15
    batched = True

    def reveal(self):
        super().reveal()
        self.overflow_bits = self.drop(self.backlog_bits - self.buffer_bits)
        self.lost_bits = self.overflow_bits + (self.lost_bits if self.slot else 0)

    def account(self, decision, sent):
        return super().account(decision, sent) | {"lost_bits": self.overflow_bits.sum(axis=0)}

    def violations(self, sent, delivered_share):
        # What this slot lost beyond the allowance, in buffers.
        excess = np.clip(self.lost_bits - self.max_lost_bits, 0, self.overflow_bits)
        overflow = excess.sum(axis=0) / self.buffer_bits
        return super().violations(sent, delivered_share) | {"overflow": overflow}

    def features(self):
        allowance = (self.max_lost_bits - self.lost_bits) / self.buffer_bits
        return super().features() | {"allowance": allowance}

    def extend_problem(self, problem):
        lost_bits = problem.variable(self.buffer_bits / 10)
        gone_bits = cp.cumsum(lost_bits + problem.delivered_bits, axis=0)
        left_bits = problem.instance.generated_bits - gone_bits
        held_bits = left_bits + problem.delivered_bits  # Before the slot's transmission.
        problem.limits["backlog"] = [left_bits >= 0, held_bits <= self.buffer_bits]
        problem.limits["overflow"] = cp.sum(lost_bits, axis=0) <= self.max_lost_bits
