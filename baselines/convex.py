"""`convex`: a planner with foresight that works on a variant's own problem."""

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator

from dt_gym.envs.plain import PlainEnv
from dt_gym.envs.subclassing import faults_of
from dt_gym.errors import Infeasible, NoPlanFound
from dt_gym.model.instance import Instance
from dt_gym.model.plan import Plan
from dt_gym.model.slot import Decision
from dt_gym.optimum.deadline import Deadline
from dt_gym.variants.bound import require_solvable
from dt_gym.variants.plans import best_of, follow, replay, solve_rounded
from dt_gym.variants.problem import Problem
from dt_gym.variants.solver import Solution, Solver

from .planner import Planner

ROUNDS = 3


class VariantPlanner(Planner):
    """A planner that can also plan in a variant with `extend_problem`.

    A subclass writes `solutions`. Each is tried in a copy of the environment, and the best played.
    """

    @abstractmethod
    def solutions(self, solver: Solver) -> Iterator[Solution]:
        """Yield candidate solutions of the variant's problem, each for a whole schedule."""

    def decide(self, env: PlainEnv) -> Decision:
        """Plan the episode in its first slot, and return the plan's step for the present one."""
        if env.slot == 0:
            self._chosen = self._plan_in(env)
        decision = follow(env, *self._chosen)
        if env.slot == env.instance.slots - 1:
            del self._chosen  # A compiled problem is large, and cannot be sent to a worker.
        return decision

    def _plan_in(self, live: PlainEnv) -> tuple[Solver, Solution]:
        require_solvable(live.instance)
        with faults_of(type(live)):
            env = copy.deepcopy(live)
        env.instance = env.instance.replace(loss_draws=None)  # No planner knows its luck.

        def search(deadline: Deadline) -> Iterator[tuple[Solver, Solution]]:
            solver = Solver(Problem(env.instance, copy.deepcopy(env)), deadline)
            for solution in self.solutions(solver):
                yield solver, solution

        def objective(candidate: tuple[Solver, Solution]) -> float:
            if candidate[1].excess:
                return math.inf
            played = replay(env, *candidate)
            return played.objective if played.feasible else math.inf

        try:
            return self._best(search, objective, advice="loosen the limits, or try another method")
        except Infeasible as error:
            # That is proven for the paper's limits, which the variant may have changed.
            raise NoPlanFound(f"found no schedule in the paper's model: {error}") from None


class Convex(VariantPlanner):
    """Relaxes the schedule, rounds it, and finds the best powers and bits for it.

    Each further round ties the relaxed schedule more closely to the airtimes of the round before.
    """

    require_fit = staticmethod(require_solvable)

    def solutions(self, solver: Solver) -> Iterator[Solution]:
        """Yield the solution for each round's schedule, then the best one with finer powers."""
        relaxed, found = None, []
        for _ in range(ROUNDS):
            relaxed = solver.solve(near=relaxed)
            found.append(solve_rounded(solver, relaxed))
            yield found[-1]
        yield solver.refine(best_of(found))

    def search(self, instance: Instance, deadline: Deadline) -> Iterator[Plan]:
        """Yield plans for the paper's model."""
        require_solvable(instance)
        for solution in self.solutions(Solver(Problem(instance), deadline)):
            chance = instance.chance(solution.power_w).clip(1e-300)
            yield Plan(solution.scheduled > 0.5, solution.power_w, solution.carried_bits / chance)
