import gymnasium as gym
import numpy as np
import pytest
from cases import wide_csv

from dt_gym import BadInput
from dt_gym.benchmark.sources import choose

RAMP = -60 - np.arange(200)[:, None] / 10 - np.array([0, 5])


def rows_of(instance, tx_power_dbm=0):
    """The rows of `RAMP` that an instance came from."""
    return np.round((-60 - tx_power_dbm - 10 * np.log10(instance.gain[:, 0])) * 10).astype(int)


def evaluated(path, episodes=None, **options):
    return choose(None, None, episodes, {"trace": path, **options})


def test_training_draws_consecutive_rows_from_the_first_70_percent(tmp_path):
    env = gym.make("DigitalTwin-v0", trace=wide_csv(tmp_path / "t.csv", RAMP), tx_power_dbm=14)
    seen = set()
    for seed in range(600):
        env.reset(seed=seed)
        rows = rows_of(env.unwrapped.instance, 14)
        assert (np.diff(rows) == 1).all()
        seen |= set(rows)
    assert seen == set(range(140))


def test_evaluation_takes_even_windows_from_the_rest(tmp_path):
    path = wide_csv(tmp_path / "t.csv", RAMP)
    assert [rows_of(x)[0] for x in evaluated(path).instances] == list(range(140, 200, 10))
    assert [rows_of(x)[0] for x in evaluated(path, 2).instances] == [140, 190]


def test_the_mean_gain_comes_from_earlier_rows_of_the_same_part(tmp_path):
    first, second, *_ = evaluated(wide_csv(tmp_path / "t.csv", RAMP)).instances
    assert first.mean_gain is None
    assert second.mean_gain == pytest.approx(
        (10 ** (RAMP[140:150] / 10)).mean(axis=0), rel=1e-9, abs=0
    )


def test_short_gaps_take_the_last_reading_and_long_ones_skip_the_window(tmp_path):
    dbm = RAMP.copy()
    dbm[[142, 143, 159, 160, 161], 0] = np.nan
    suite = evaluated(wide_csv(tmp_path / "t.csv", dbm))
    assert rows_of(suite.instances[0])[:5].tolist() == [140, 141, 141, 141, 144]
    assert [rows_of(x)[0] for x in suite.instances] == [140, 170, 180, 190]
    assert suite.left_out == {"infeasible": 0, "gaps": 2}


def test_infeasible_windows_are_left_out_and_counted(tmp_path):
    dbm = RAMP.copy()
    dbm[150:160] = -150
    suite = evaluated(wide_csv(tmp_path / "t.csv", dbm))
    assert (len(suite.instances), suite.left_out["infeasible"]) == (5, 1)


def test_too_short_a_trace_names_the_remedy(tmp_path):
    path = wide_csv(tmp_path / "t.csv", RAMP[:20])
    with pytest.raises(BadInput, match="--split all"):
        evaluated(path)
    assert len(evaluated(path, split="all").instances) == 2
