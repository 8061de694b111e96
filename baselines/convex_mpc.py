"""`convex_mpc`: model-predictive control on a variant's own problem."""

from typing import Any

import numpy as np

from dt_gym.envs.plain import PlainEnv
from dt_gym.envs.subclassing import faults_of
from dt_gym.errors import BadInput
from dt_gym.model.fields import Floats
from dt_gym.model.instance import Instance
from dt_gym.model.limits import Limits
from dt_gym.model.slot import Decision, Slot
from dt_gym.optimum.deadline import Deadline
from dt_gym.variants.bound import require_solvable
from dt_gym.variants.plans import follow, solve_rounded
from dt_gym.variants.problem import Problem
from dt_gym.variants.record import EpisodeRecord
from dt_gym.variants.solver import Solver
from dt_gym.variants.variant import Variant

from .update_timing import value_updates

MAX_WORK = 100_000
"""The most slots × slots × devices, since every slot solves the rest of the episode."""
_SAMPLES = 64
_FORECAST_EPISODE = 2**40
"""A number that no scored episode has, so that a forecast shares its `np_random` with none."""


class ConvexMpc:
    """In each slot, plans the rest of the episode on a forecast and plays the first step.

    It is causal. If the forecast has no feasible plan, it passes the limits as little as it can.
    """

    def __init__(self, gain_factor: float = 0.6, caution: float = 0.6) -> None:
        """Forecast each gain as `gain_factor` times its mean, as rate is concave in the gain.

        With `min_update`, the expected cost of putting off an update counts `caution` times.
        """
        self.gain_factor, self.caution = gain_factor, caution

    def require_fit(self, limits: Limits) -> None:
        """Refuse an episode that would take too long."""
        require_solvable(limits)
        if (work := len(limits.accuracy) ** 2 * len(limits.beta)) > MAX_WORK:
            raise BadInput(
                f"slots × slots × devices is {work:,}, past the limit of {MAX_WORK:,} for "
                "convex_mpc; use fewer slots or devices, or mpc, which plans for the paper's model"
            )

    def decide(self, env: PlainEnv) -> Decision:
        """Return the first step of the best plan for the forecast."""
        with faults_of(type(env)):
            slot = env.present()
        if slot.index == 0:
            self.require_fit(slot)
            self._actions: dict[Any, Floats] = {}
        forecast = _with_forecast_draws(env, self._forecast(env, slot))
        past = _past(env) if slot.index else {}
        past |= {number: table[: slot.index] for number, table in self._actions.items()}
        solver = Solver(Problem(forecast.instance, forecast, past), Deadline())
        relaxed = solver.solve()
        bonus_s = np.zeros(relaxed.airtime_s.shape)
        if slot.min_update:
            slot_delay_s = relaxed.airtime_s.max(axis=1).mean()
            bonus_s[0] = self.caution * value_updates(slot, slot_delay_s).saved_s
        solution = solve_rounded(solver, relaxed, slot.counted, bonus_s)
        decision = follow(env, solver, solution)
        self._actions = solver.problem.actions()
        return decision

    def _forecast(self, env: PlainEnv, slot: Slot) -> Instance:
        """Return the episode as it is known: the past, the present, and means for the rest."""
        now, later = slot.index, (slot.slots - slot.index - 1, 1)
        gains = (
            env.instance.gain[:now],
            slot.gain,
            np.tile(self.gain_factor * slot.mean_gain, later),
        )
        arrivals = env.instance.arrival_bits[: now + 1], np.tile(slot.mean_arrival_bits, later)
        return Instance(
            **slot.limits(),
            gain=np.vstack(gains).clip(0, 1),
            arrival_bits=np.vstack(arrivals),
            mean_gain=slot.mean_gain.clip(0, 1),
            mean_arrival_bits=slot.mean_arrival_bits,
        )


def _with_forecast_draws(env: PlainEnv, forecast: Instance) -> PlainEnv:
    """Return a new environment on the forecast, whose later draws are the means of fresh ones."""
    variant = Variant.of(env) or Variant(PlainEnv)
    fresh = variant.start(forecast, _FORECAST_EPISODE)
    if not env.drawn:
        return fresh
    rng, known, drawn = np.random.default_rng(0), env.slot + 1, {}
    with faults_of(type(env)):
        samples = [fresh.draw_episode(rng) for _ in range(_SAMPLES)]
    for name, real in env.drawn.items():
        tables = np.array([sample[name] for sample in samples])
        if (tables == tables[:, :1]).all():  # Drawn once for the episode, and so known by now.
            expected = np.broadcast_to(real[env.slot], real.shape)
        elif real.dtype.kind == "f":
            expected = tables.mean(axis=0)
        else:  # The variant may index with it, so take the median, which keeps the type.
            expected = np.sort(tables, axis=0)[_SAMPLES // 2]
        drawn[name] = np.concatenate([real[:known], expected[known:]])
    return variant.start(forecast, _FORECAST_EPISODE, drawn=drawn)


def _past(env: PlainEnv) -> dict[Any, Floats]:
    """Return the problem's tables for the slots played, as they really turned out."""
    played, plan, now = EpisodeRecord.of(env), env.plan(), env.slot
    link = Instance(**env.instance.limits(accuracy=0), gain=env.instance.gain[:now])
    arrived = link.chance(plan.power_w)
    if env.instance.loss_draws is not None:
        arrived = (env.instance.loss_draws[:now] < arrived).astype(float)
    return {
        "scheduled": 1.0 * plan.scheduled,
        "visits": 1.0 * env.counted[:now],
        "airtime_s": played.airtime_s,
        "delay_s": played.airtime_s.max(axis=1),
        "radio_energy_j": played.airtime_s * plan.power_w,
        "carried_bits": played.airtime_s * link.rate(plan.power_w) * arrived,
        "energy_j": played.energy_j,
        "delivered_bits": played.delivered_bits,
    }
