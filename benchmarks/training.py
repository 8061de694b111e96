"""The agents' gaps. Trains what `runs/benchmark/` lacks, which takes about twelve minutes."""

from pathlib import Path

from dt_agents.training import train
from measuring import seconds, show

import dt_gym
from dt_gym.benchmark.suites import SIZES

RUNS = Path("runs", "benchmark")


def trained(name: str, **settings: object) -> str:
    """Return a run's folder, training it unless it is finished."""
    folder = RUNS / name
    if not (folder / "curve.png").exists():
        took = seconds(lambda: train(folder, resume=folder.exists(), **settings))
        show(f"training {name}, seconds", took, ".0f")
    return str(folder)


def fresh() -> None:
    """The default agent over three seeds, and one without the shield."""
    default = dt_gym.evaluate([trained(f"default{seed}", seed=seed) for seed in range(3)])
    show("default agent, mean of 3 seeds: gap", default.gap, ".2%", at_most=0.08)
    show("default agent: feasible", default.feasible, ".1%", at_least=1)
    bare = dt_gym.evaluate(trained("no_shield", shield=False))
    show("without the shield: gap", bare.gap, ".2%", at_most=0.25)
    show("without the shield: feasible", bare.feasible, ".1%", at_least=0.97)


def pretrained() -> None:
    """The shipped agent against `mpc` on `paper`, and against `aea` elsewhere."""
    agent, mpc = dt_gym.evaluate("pretrained"), dt_gym.evaluate("mpc")
    show("pretrained: gap", agent.gap, ".2%", at_most=0.05)
    show("pretrained: feasible", agent.feasible, ".1%", at_least=1)
    show("pretrained: times faster than mpc", mpc.seconds / agent.seconds, ".0f", at_least=30)
    for suite in list(SIZES)[1:]:
        lead = dt_gym.evaluate("pretrained", suite).score - dt_gym.evaluate("aea", suite).score
        show(f"pretrained on {suite}: score above aea's", lead, ".3f", at_least=0)


if __name__ == "__main__":
    fresh()
    pretrained()
