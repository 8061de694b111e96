"""The figures of `pretrained`, `reinforce` and `es`. Name parts to run only those.

`suites` takes seconds. The others take minutes, and `traces` needs the public
measurement sets in the folder that DT_GYM_TRACES names.
"""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from dt_agents.shipped import PretrainedAgent
from dt_agents.training import train
from measuring import seconds, show

import dt_gym
from dt_gym.benchmark.metrics import average
from dt_gym.benchmark.suites import SIZES, admit
from dt_gym.benchmark.verification import shipped_file, verify
from dt_gym.envs.setup import sampler_for

GAPS = {"paper": 0.042, "crowded": 0.086, "frugal": 0.075, "long": 0.075, "city": 0.065}
SCORES = {"lossy": 0.90, "fresh": 0.85}
AWAY: dict[str, dict[str, Any]] = {
    "30 devices on 12 blocks": {"devices": 30, "blocks": 12},
    "10 dBm": {"max_power_dbm": 10},
    "two visits a window": {"beta": 2 / 3},
    "limits that differ by device": {
        "max_power_dbm": np.linspace(-4, 8, 10),
        "energy_j": np.geomspace(3e-4, 2e-5, 10),
        "arrival_bits": np.resize([1.5e5, 3e5, 4.5e5], 10),
    },
}
CAMERAS = "two cameras among eight sensors"
HARD: dict[str, dict[str, Any]] = {
    "five busy devices among five quiet ones": {"arrival_bits": [1e4] * 5 + [3e5] * 5},
    CAMERAS: {"arrival_bits": [1e3] * 8 + [1e6] * 2},
    "an accuracy of 0.95": {"accuracy": 0.95, "blocks": 10, "arrival_bits": 1e5},
}
TRACES: dict[str, dict[str, Any]] = {
    "lora_vineyard/combined_hourly_data.csv": {"tx_power_dbm": 14},
    "ble_tracking/straight_05_all_sensors.mbd": {},
    "ble_tracking/per_sensor": {},
    "cicv5g": {},
    "ucc_5g": {},
}


def mpc_on(suite: str) -> dict[str, Any]:
    """Return the summary of `mpc`'s shipped result."""
    return average(verify(shipped_file(suite, "mpc")).metrics)


def suites() -> None:
    """`pretrained` on every suite, and its speed."""
    for suite in SIZES:
        row = dt_gym.evaluate("pretrained", suite)
        show(f"{suite}: gap", row.gap, ".2%", at_most=GAPS.get(suite))
        show(f"{suite}: score", row.score, ".3f", at_least=SCORES.get(suite))
        show(f"{suite}: feasible", row.feasible, ".0%", at_least=0.99 if suite in GAPS else None)
        show(f"{suite}: score above mpc's", row.score - mpc_on(suite)["score"], ".3f", at_least=0)
    agent, mpc = (dt_gym.evaluate(method, episodes=30) for method in ("pretrained", "mpc"))
    show("times as fast as mpc", mpc.seconds / agent.seconds, ".0f", at_least=50)


def unseen() -> None:
    """`pretrained` on draws that nothing was tuned on, chosen by the suites' rule."""
    for suite, size in SIZES.items():
        drawn = sampler_for({"scenario": suite}).instances(2 * size, "benchmarks")
        row = dt_gym.evaluate("pretrained", instances=list(filter(admit, drawn)))
        frozen = dt_gym.evaluate("pretrained", suite)
        show(f"unseen {suite}: gap", row.gap, ".2%", at_most=frozen.gap + 0.01)
        show(f"unseen {suite}: score", row.score, ".3f")
        show(f"unseen {suite}: feasible", row.feasible, ".1%")


def _against_mpc(name: str, margin: float, **environment: Any) -> None:
    scores = {row.method: row.score for row in dt_gym.compare(["pretrained", "mpc"], **environment)}
    show(f"{name}: mpc", scores["mpc"], ".3f")
    show(f"{name}: pretrained", scores["pretrained"], ".3f", at_least=scores["mpc"] - margin)


def away() -> None:
    """`pretrained` against `mpc` on settings that no suite has."""
    for name, settings in AWAY.items():
        _against_mpc(name, 0.03, episodes=30, **settings)
    for name, settings in HARD.items():
        _against_mpc(name, 0.05, episodes=30, **settings)


def thrift() -> None:
    """How often `pretrained` asks the decoder to keep back the most energy that it can."""
    envs = gym.make_vec("DigitalTwin-v0", 100, actions="targets", **HARD[CAMERAS])
    agent, observations, thrifts = PretrainedAgent(), envs.reset(seed=0)[0], []
    for _ in range(9):  # In the last slot there is nothing to keep energy for.
        actions = agent(observations)
        thrifts.append(actions.reshape(100, 3, 10)[:, 1, 8:])
        observations = envs.step(actions)[0]
    show(f"{CAMERAS}: the cameras' thrift is 1", np.mean(np.array(thrifts) == 1), ".0%")


def traces() -> None:
    """`pretrained` against `mpc` on the public measurement sets."""
    if "DT_GYM_TRACES" not in os.environ:
        print("the public sets are left out, as DT_GYM_TRACES names no folder")
        return
    for name, options in TRACES.items():
        _against_mpc(name, 0.01, trace=Path(os.environ["DT_GYM_TRACES"], name), **options)


def training(algo: str = "reinforce") -> None:
    """The README's training command on three scenarios, against `mpc`."""
    for suite, margin in {"crowded": 0, "paper": 0.01, "frugal": 0.01}.items():
        with tempfile.TemporaryDirectory() as run:
            took = seconds(partial(train, run, algo=algo, jobs=2, environment={"scenario": suite}))
            row = dt_gym.evaluate(run, suite)
        show(f"{algo} on {suite}: seconds", took, ".0f", at_most=300)
        show(f"{algo} on {suite}: gap", row.gap, ".2%", at_most=mpc_on(suite)["gap"] + margin)
        show(f"{algo} on {suite}: feasible", row.feasible, ".0%", at_least=0.99)


def es() -> None:
    """The same with evolution strategies."""
    training("es")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (suites, unseen, away, thrift, traces, training, es)}
    for name in sys.argv[1:] or parts:
        parts[name]()
