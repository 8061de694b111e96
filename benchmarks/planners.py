"""The planners' gaps and times. Name parts to run only those: `planners.py steps cold`."""

import sys
import time
from typing import Any

import numpy as np
from dt_baselines.alternating import Alternating
from dt_baselines.exact import integer_programme
from measuring import seconds, show

import dt_gym
from dt_gym.benchmark.sources import bounded
from dt_gym.benchmark.suites import Suite, frozen_suite
from dt_gym.model.sampler import Sampler
from dt_gym.optimum.deadline import Deadline

COLD_DRAWS, COLD_LIMIT_S = 20, 10.0


class Measured:
    """One method on one suite, with the lower bound timed beside each episode if asked."""

    def __init__(self, method: Any, suite: Suite, time_bound: bool = False) -> None:
        dt_gym.run(suite.instances[0], method)
        self.attempts, gaps, self.bound_seconds = [], [], 0.0
        for instance, bound_s in zip(suite.instances, suite.bounds_s, strict=True):
            if time_bound:
                self.bound_seconds += seconds(lambda x=instance: dt_gym.lower_bound(x))
            try:
                self.attempts.append(dt_gym.run(instance, method))
                verdict = dt_gym.check(instance, self.attempts[-1].plan)
                gaps += [verdict.delay_s / bound_s - 1] * verdict.feasible
            except dt_gym.NoPlanFound:
                continue
        self.gaps, self.feasible = np.array(gaps), len(gaps) / len(suite.instances)
        self.seconds = np.array([attempt.seconds for attempt in self.attempts])


class WithoutScheduling(Alternating):
    schedules = False


def steps() -> None:
    """The paper's algorithm, whole and with a step left out."""
    paper = frozen_suite("paper")
    whole = Measured("alternating", paper, time_bound=True)
    histories = [attempt.report["history_s"] for attempt in whole.attempts]
    show("alternating: feasible", whole.feasible, ".0%", at_least=1)
    show("alternating: gap", whole.gaps.mean(), ".2%", at_most=0.03)
    show(
        "alternating: rounds that raised the delay",
        sum((np.diff(h) > 0).sum() for h in histories),
        "d",
        at_most=0,
    )
    show("alternating: × the bound's time", whole.seconds.sum() / whole.bound_seconds, at_most=10)
    show(
        "the start alone: gap",
        np.mean(np.divide([h[0] for h in histories], paper.bounds_s)) - 1,
        ".2%",
    )
    show("without step 1: gap", Measured(WithoutScheduling, paper).gaps.mean(), ".2%")
    show("without step 2: gap", Measured("tuned_power", paper).gaps.mean(), ".2%")


def priced() -> None:
    """Our planner on the suites."""
    paper = Measured("priced", frozen_suite("paper"), time_bound=True)
    show("priced on paper: gap", paper.gaps.mean(), ".2%", at_most=0.01)
    show("priced on paper: worst gap", paper.gaps.max(), ".2%", at_most=0.04)
    show(
        "priced on paper: × the bound's time", paper.seconds.sum() / paper.bound_seconds, at_most=10
    )
    targets = {"crowded": 0.04, "frugal": 0.03, "long": 0.03, "city": 0.02, "fresh": 0.04}
    for name, target in targets.items():
        gap = Measured("priced", frozen_suite(name)).gaps.mean()
        show(f"priced on {name}: gap", gap, ".2%", at_most=target)


def caps() -> None:
    """`priced` under power caps that the energy budgets never let a device reach."""
    sizes = {
        "10 × 10": {},
        "55 × 20": {"devices": 55, "blocks": 22, "slots": 20, "energy_j": 2e-4},
        "10 × 130": {"slots": 130, "energy_j": 1.3e-3},
    }
    for name, size in sizes.items():
        for cap in (46, 100):
            draws = [dt_gym.draw("paper", seed, max_power_dbm=cap, **size) for seed in range(5)]
            gaps = Measured("priced", bounded(name, draws, show=False)).gaps
            show(f"priced on {name} at {cap} dBm: worst gap", gaps.max(), ".2%", at_most=0.03)


def cold() -> None:
    """`priced` against HiGHS with no start, until its incumbent is as good or time is up."""
    own_s = cold_s = 0.0
    for instance in frozen_suite("paper").instances[:COLD_DRAWS]:
        made = dt_gym.run(instance, "priced")
        started = time.perf_counter()
        model = integer_programme(instance)
        model.lp.options(objective_target=dt_gym.check(instance, made.plan).delay_s / model.unit_s)
        model.lp.run(Deadline(COLD_LIMIT_S))
        own_s, cold_s = own_s + made.seconds, cold_s + time.perf_counter() - started
    show("priced: × a cold mixed-integer solve to the same gap", own_s / cold_s, ".3f", at_most=0.1)


def others() -> None:
    """`mpc` and `single_device`, and limits that differ by device."""
    mpc = Measured("mpc", frozen_suite("paper"))
    show("mpc on paper: gap", mpc.gaps.mean(), ".2%", at_most=0.05)
    show("mpc on paper: feasible", mpc.feasible, ".0%", at_least=0.99)
    draws = Sampler(dt_gym.Settings(devices=1)).instances(100, "benchmarks")
    single = Measured("single_device", bounded("one device", draws, show=False))
    show("single_device: gap", single.gaps.mean(), ".2%", at_most=0.01)
    show("single_device: feasible", single.feasible, ".0%")
    rng = np.random.default_rng(0)
    uneven = [
        instance.replace(
            max_power_dbm=rng.uniform(-5, 10, 10),
            energy_j=10 ** rng.uniform(-5, -3.3, 10),
            beta=rng.choice([1 / 3, 2 / 3], 10, p=[0.8, 0.2]),
        )
        for instance in Sampler(dt_gym.Settings()).instances(30, "benchmarks")
    ]
    suite = bounded("uneven", uneven, show=False)
    for method, target in (("alternating", 0.25), ("priced", 0.03)):
        gap = Measured(method, suite).gaps.mean()
        show(f"{method} with limits that differ by device: gap", gap, ".2%", at_most=target)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (steps, priced, caps, cold, others)}
    for name in sys.argv[1:] or parts:
        parts[name]()
