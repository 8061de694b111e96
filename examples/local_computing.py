"""Local computing: a device can spend energy to process bits itself instead of sending them."""

import numpy as np

import dt_gym


class LocalComputing(dt_gym.PlainEnv):
    """A fourth value for each device sets its processor's load. Energy grows with its cube."""

    max_local_bits, joules_at_most = 6e4, 2e-5
    actions_per_device = 4
    batched = True

    def reveal(self):
        super().reveal()
        self.load = 0.0  # For methods that know nothing of the processor.

    def read_action(self, action):
        self.load = (action[3] + 1) / 2
        return super().read_action(action[:3])

    def transmit(self, decision):
        sent = super().transmit(decision)
        waiting_bits = np.maximum(self.backlog_bits - sent.delivered_bits, 0)
        self.local_bits = np.minimum(self.max_local_bits * self.load, waiting_bits)
        return sent._replace(
            energy_j=sent.energy_j + self.joules_at_most * self.load**3,
            delivered_bits=sent.delivered_bits + self.local_bits,
        )

    def account(self, decision, sent):
        return super().account(decision, sent) | {"local_bits": self.local_bits.sum(axis=0)}

    def extend_problem(self, problem):
        problem.load = problem.variable(1)
        problem.limits["processor"] = problem.load <= 1
        problem.delivered_bits += self.max_local_bits * problem.load
        problem.energy_j += self.joules_at_most * problem.load**3

    def follow_solution(self, problem):
        self.load = problem.load.value[self.slot]
