"""A weighted objective: energy counts as well as delay."""

import cvxpy as cp

import dt_gym


class EnergyCost(dt_gym.PlainEnv):
    """Minimises the delay plus `seconds_per_joule` times the energy of all devices."""

    seconds_per_joule = 200.0
    batched = True

    def account(self, decision, sent):
        info = super().account(decision, sent)
        return info | {"objective": info["delay_s"] + self.seconds_per_joule * info["energy_j"]}

    def pay(self, info):
        return super().pay(info | {"delay_s": info["objective"]})

    def extend_problem(self, problem):
        problem.objective += self.seconds_per_joule * cp.sum(problem.energy_j)
