"""Episodes recorded with release 0.1.0, by running this file under it, are still the same."""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

SAMPLE = Path(__file__).parent.parent / "data" / "released_episodes.npz"
TABLES = ("gain", "arrival_bits", "loss_draws", "mean_gain")
SMALL = {"devices": 4, "blocks": 2, "slots": 6}
CASES = {
    "paper": {"slots": 5},
    "lossy": SMALL | {"loss": "sampled", "arrivals": "bursty", "fading_correlation": 0.9},
    "tight": SMALL | {"energy_j": 5e-6, "accuracy": [0.3, 0.8, 0.5, 0.7, 0.2, 0.6]},
    "visits": SMALL | {"tau": 4, "beta": [0, 0.25, 0.5, 0.75], "max_power_dbm": [-20, 0, 5, 9]},
    "unknown": SMALL | {"channel": lambda rng, s: 1e-10 * rng.random((s.slots, s.devices))},
}


def episodes(case, shield, recorded=None):
    """The second episodes of three seeds, and what random actions get in them."""
    env = gym.make_vec("dt_gym:DigitalTwin-v0", 3, shield=shield, **CASES[case])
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
    shape = (env.settings.slots, *env.action_space.shape)
    steps = list(map(env.step, np.random.default_rng(0).uniform(-1.2, 1.1, shape).round(1)))
    return drawn | {
        f"{shield}.observations": np.array([first, *(step[0] for step in steps)]),
        f"{shield}.rewards": np.array([step[1] for step in steps]),
    }


@pytest.mark.parametrize("shield", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_a_seed_plays_as_it_did(case, shield):
    with np.load(SAMPLE) as recorded:
        for name, values in episodes(case, shield, recorded).items():
            tolerance = {"rewards": (0, 1e-9), "observations": (0, 1e-5)}
            rtol, atol = tolerance.get(name.split(".")[-1], (1e-4, 0))
            np.testing.assert_allclose(values, recorded[f"{case}.{name}"], rtol, atol, err_msg=name)


if __name__ == "__main__":
    played = [(case, episodes(case, shield)) for case in CASES for shield in (False, True)]
    np.savez_compressed(sys.argv[1], **{f"{c}.{n}": v for c, e in played for n, v in e.items()})
