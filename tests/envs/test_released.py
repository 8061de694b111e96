"""Episodes recorded with a release, by running this file under it, are still the same."""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

DATA = Path(__file__).parent.parent / "data"
TABLES = ("gain", "arrival_bits", "loss_draws", "mean_gain")
SMALL = {"devices": 4, "blocks": 2, "slots": 6}
CASES = {
    "paper": {"slots": 5},
    "lossy": SMALL | {"loss": "sampled", "arrivals": "bursty", "fading_correlation": 0.9},
    "tight": SMALL | {"energy_j": 5e-6, "accuracy": [0.3, 0.8, 0.5, 0.7, 0.2, 0.6]},
    "visits": SMALL | {"tau": 4, "beta": [0, 0.25, 0.5, 0.75], "max_power_dbm": [-20, 0, 5, 9]},
    "unknown": SMALL | {"channel": lambda rng, s: 1e-10 * rng.random((s.slots, s.devices))},
}
FURTHER = {
    "updates": SMALL | {"min_update": 0.25, "tau": 2, "slots": 9, "energy_j": 2e-5},
    "lost updates": SMALL | {"min_update": 0.6, "loss": "sampled", "area_m": 500},
    "starved": SMALL | {"energy_j": 4e-7, "min_update": 0.1},
    "slack": SMALL | {"blocks": 9, "arrival_bits": [0, 2e3, 3e5, 9e5], "accuracy": 0.95},
    "gigabits": SMALL
    | {"arrival_bits": 1e9, "bandwidth_hz": 4e9, "max_power_dbm": 30, "energy_j": 0.3},
    "sensors": SMALL
    | {"arrival_bits": 40, "bandwidth_hz": 200, "slot_s": 2, "waterfall_db": 25, "alpha": 2},
    "one": {"devices": 1, "slots": 30, "fading_correlation": 0.99, "arrivals": "bursty"},
    "many": {"devices": 50, "blocks": 2, "slots": 3, "tau": 1, "accuracy": 0.2},
}
WAYS = {
    "False": {},
    "True": {"shield": True},
    "targets": {"actions": "targets"},
    "pick": {"actions": "pick"},
}
PLAYED = {
    "released_episodes.npz": [(case, way) for case in CASES for way in ("False", "True")],
    "released_decoder_episodes.npz": [
        *((case, way) for case in CASES for way in ("targets", "pick")),
        *((case, way) for case in FURTHER for way in ("True", "targets", "pick")),
    ],
}


def episodes(case, way, recorded=None):
    """The second episodes of three seeds, and what random actions get in them."""
    env = gym.make_vec("dt_gym:DigitalTwin-v0", 3, **WAYS[way], **(CASES | FURTHER)[case])
    env.reset(seed=7)
    env.reset()
    instances = env.instances
    drawn = {name: [getattr(x, name) for x in instances] for name in TABLES}
    drawn = {name: np.array(rows) for name, rows in drawn.items() if rows[0] is not None}
    if recorded:
        # The last bits of a draw depend on the processor, so the recorded ones are played.
        instances = [
            x.replace(**{name: recorded[f"{case}.{name}"][i] for name in drawn})
            for i, x in enumerate(instances)
        ]
    first = env.reset(options={"instances": instances})[0]
    rng = np.random.default_rng(0)
    if way == "pick":
        actions = rng.integers(env.devices, size=(env.slots * min(env.blocks, env.devices), 3))
    else:
        actions = rng.uniform(-1.2, 1.1, (env.slots, *env.action_space.shape)).round(1)
    steps = list(map(env.step, actions))
    return drawn | {
        f"{way}.observations": np.array([first, *(step[0] for step in steps)]),
        f"{way}.rewards": np.array([step[1] for step in steps]),
    }


@pytest.mark.parametrize(
    ("file", "case", "way"), [(file, *one) for file in PLAYED for one in PLAYED[file]]
)
def test_a_seed_plays_as_it_did(file, case, way):
    with np.load(DATA / file) as recorded:
        for name, values in episodes(case, way, recorded).items():
            tolerance = {"rewards": (0, 1e-9), "observations": (0, 1e-5)}
            rtol, atol = tolerance.get(name.split(".")[-1], (1e-4, 0))
            np.testing.assert_allclose(values, recorded[f"{case}.{name}"], rtol, atol, err_msg=name)


def test_the_spec_is_the_one_that_datasets_have_stored():
    # Minari combines only datasets whose specs are equal.
    spec = gym.make("dt_gym:DigitalTwin-v0").spec
    assert spec.entry_point == "dt_gym.envs.single:DigitalTwinEnv"
    assert spec.vector_entry_point == "dt_gym.envs.vector:DigitalTwinVectorEnv"


if __name__ == "__main__":
    played = [(case, episodes(case, way)) for case, way in PLAYED[Path(sys.argv[1]).name]]
    np.savez_compressed(sys.argv[1], **{f"{c}.{n}": v for c, e in played for n, v in e.items()})
