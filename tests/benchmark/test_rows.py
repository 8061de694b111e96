import copy
import dataclasses
import json
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from cases import DATA
from scipy.stats import bootstrap

import dt_gym
from dt_gym.benchmark.metrics import episode_metrics, rewards
from dt_gym.benchmark.results import Checked, Episode, Result
from dt_gym.benchmark.summaries import make_rows
from dt_gym.benchmark.verification import shipped_file
from dt_gym.cli.output import print_rows

# Two slots, in which each of two devices generates 100 bits.
INSTANCE = dt_gym.Instance(gain=[[1e-9] * 2] * 2, arrival_bits=[[100] * 2] * 2, accuracy=0)
POWER_W = 1e-3


def plan(bits):
    return dt_gym.Plan([[1, 1]] * 2, [[POWER_W] * 2] * 2, bits)


ONCE, ALWAYS, TOO_MUCH = plan([[100, 0], [0, 0]]), plan([[100] * 2] * 2), plan([[900] * 2] * 2)
SEND_J = POWER_W * 100 / INSTANCE.rate(ALWAYS.power_w)[0, 0]


def seed(*plans):
    scores = [episode_metrics(INSTANCE, 1e-9, one) for one in plans]
    episodes = [Episode(plan=one, score=0, seconds=3 if one else 50) for one in plans]
    named = {"method": "m", "agent": "m", "suite": "s", "suite_hash": "", "versions": {}}
    result = Result(**named, foresight=False, shield=False, score=0, episodes=episodes)
    return Checked(result, scores)


def test_indicators_are_means_over_the_feasible_episodes_of_all_seeds():
    (row,) = make_rows([[seed(ONCE, TOO_MUCH, None), seed(ALWAYS, ALWAYS, ALWAYS)]], None)
    # ONCE has the ages 0, 1 and 1, 2, Jain's index 1/2, and one silent device of two.
    assert (row.age_slots, row.peak_age_slots) == (1 / 4, 2 / 4)
    assert (row.fairness, row.silent, row.feasible) == (3.5 / 4, 0.5 / 4, 4 / 6)
    assert (row.energy_j, row.decision_s) == pytest.approx((13 * SEND_J / 4, 3 / 2))


def test_a_method_without_a_plan_has_no_indicators():
    (row,) = make_rows([[seed(None)]], None)
    assert (row.energy_j, row.age_slots, row.decision_s, row.seconds) == (None, None, None, 50)


def test_check_prints_the_indicators(cli):
    INSTANCE.save("x.json")
    ONCE.save("p.json")
    printed = cli("check", "x.json", "p.json", "--json").json
    names = ("energy_j", "age_slots", "peak_age_slots", "fairness", "silent")
    assert [printed[name] for name in names] == pytest.approx([SEND_J, 1, 2, 0.5, 0.5])


KINDS = ("energy", "accuracy", "regularity")


def play(env, instance, policy):
    """The environment's own account of an episode, with a line for each slot."""
    observation, _ = env.reset(options={"instance": instance})
    lines = []
    for _ in range(instance.slots):
        observation, reward, _, _, info = env.step(policy(observation))
        lines.append(info | {"reward": reward})
    return pd.DataFrame(lines)


def careless(observation):
    snr = observation[0::14]
    return np.concatenate([np.tanh(observation[1::14]), np.tanh(3 * snr), np.tanh(-snr) / 2 - 0.4])


@pytest.mark.parametrize(
    "settings",
    [
        {"energy_j": 1e-5},
        {"loss": "sampled", "tau": 4, "beta": 0.5, "slot_s": 0.02, "alpha": 0.5},
        {"min_update": 0.25, "arrivals": "bursty", "devices": 7, "slots": 13},
        {"slots": 2, "arrival_bits": 0},
    ],
)
def test_the_checker_finds_the_environments_rewards_and_costs(settings):
    env = gym.make("DigitalTwin-v0", **settings).unwrapped
    for number in range(3):
        instance = dt_gym.draw(seed=number, **settings)
        slots, verdict = play(env, instance, careless), dt_gym.check(instance, env.plan())
        assert rewards(verdict) == pytest.approx(slots["reward"].to_numpy())
        assert verdict.accuracy == pytest.approx(slots["accuracy"].to_numpy())
        for kind in KINDS:
            assert verdict.violations[kind] == pytest.approx(slots[f"cost_{kind}"].to_numpy())


def test_a_row_that_scores_nothing_tells_its_return_and_what_broke(capsys):
    env, instances = gym.make("DigitalTwin-v0"), dt_gym.load_suite("frugal").instances[:8]
    slots = pd.concat([play(env, x, careless) for x in instances], keys=range(8))
    sums, row = slots.groupby(level=0).sum(), dt_gym.evaluate(careless, "frugal", episodes=8)
    assert row.mean_return == pytest.approx(sums["reward"].mean())
    for kind in KINDS:
        cost = sums[f"cost_{kind}"]
        assert row[f"broke_{kind}"] == (cost > 0).mean() > 0
        assert row[f"broke_{kind}_by"] == pytest.approx(cost[cost > 0].mean())
    assert row.to_frame()["return"].tolist() == pytest.approx(sums["reward"].tolist())
    for name in ("delay_s", "energy_j", "accuracy", "reward", "cost_energy"):
        assert row.to_frame("slot")[name].tolist() == pytest.approx(slots[name].tolist())
    print_rows("frugal", [row, careful := dt_gym.evaluate("aea", episodes=2)])
    printed = capsys.readouterr().out
    assert printed.endswith(f"aea: mean return {-careful.delay_s / 0.1:.4g}\n")
    assert f"careless: mean return {row.mean_return:.4g}; broke energy in " in printed
    assert f"regularity in 100% of episodes, by {row.broke_regularity_by:.3g} visits" in printed


def test_the_frames_of_a_worked_example():
    (row,) = make_rows([[seed(ONCE, TOO_MUCH, None), seed(ALWAYS, ALWAYS, ALWAYS)]], None)
    episodes, slots, devices = map(row.to_frame, ("episode", "slot", "device"))
    assert (len(episodes), len(slots), len(devices)) == (6, 5 * 2, 5 * 2 * 2)
    assert episodes["training_seed"].tolist() == [0, 0, 0, 1, 1, 1]
    assert episodes["delay_s"].isna().tolist() == [False, True, True, False, False, False]
    for name in ("score", "feasible", "delay_s", "energy_j", "age_slots"):
        assert episodes[name].mean() == pytest.approx(row[name])
    once = devices[:4]
    assert once[["slot", "device"]].to_numpy().tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert once["power_w"].tolist() == [POWER_W, 0, 0, 0]
    assert once["age_slots"].tolist() == [0, 1, 1, 2]
    assert once["backlog_bits"].tolist() == pytest.approx([0, 100, 100, 200], abs=1)
    assert once["energy_j"].tolist() == pytest.approx([SEND_J, 0, 0, 0])
    assert slots[["bits", "age_slots"]][:2].to_numpy().tolist() == [[100, 0.5], [0, 1.5]]
    with pytest.raises(dt_gym.BadInput, match="did you mean 'slot'"):
        row.to_frame("slots")
    with pytest.raises(dt_gym.BadInput, match="no plan in any episode"):
        make_rows([[seed(None)]], None)[0].to_frame("slot")


@pytest.fixture(scope="module")
def shipped():
    return dt_gym.load_result(shipped_file("lossy", "aea"))


def test_the_delays_interval_is_a_bootstrap_of_the_feasible_episodes(shipped):
    delays = shipped.to_frame()["delay_s"].dropna().to_numpy()
    assert 0 < len(delays) < 100
    low, high = bootstrap([delays], np.mean, method="percentile", rng=0).confidence_interval
    assert shipped.delay_ci == pytest.approx((low, high), abs=(high - low) / 10)
    assert make_rows([[seed(ONCE, TOO_MUCH)]], None)[0].delay_ci is None


def test_a_row_stays_plain_data_and_its_copies_keep_the_plans(shipped):
    assert json.dumps(vars(shipped)) == json.dumps(dataclasses.asdict(shipped))
    for other in (copy.copy(shipped), pickle.loads(pickle.dumps(shipped))):  # noqa: S301
        assert other == shipped
        assert other.to_frame().equals(shipped.to_frame())


@pytest.mark.parametrize("name", ["result.json.gz", "sealed_result.json"])
def test_the_released_results_load_with_the_new_fields(name):
    row, stated = (load(DATA / "format_1" / name) for load in (dt_gym.load_result, Result.load))
    assert row.score == pytest.approx(stated.score)
    assert row.mean_return < 0 < len(row.to_frame("device"))


def test_loaded_files_give_the_row_that_evaluate_gave(tmp_path):
    row = dt_gym.evaluate(["aea", "mpc"], episodes=3, out="a")
    assert sorted(dt_gym.load_result(*tmp_path.glob("a/*")).scores) == sorted(row.scores)
    with pytest.raises(dt_gym.BadInput, match="no further seed"):
        dt_gym.load_result(*2 * [next(tmp_path.glob("a/*"))])
    changed = dt_gym.evaluate("aea", episodes=3, devices=4, out="b")
    (file,) = tmp_path.glob("b/*")
    loaded = dt_gym.load_result(file)
    assert (loaded.score, loaded.gap) == pytest.approx((changed.score, changed.gap))
    assert (loaded.delay_ci, loaded.mean_return) == (changed.delay_ci, None)
    with pytest.raises(dt_gym.BadInput, match="needs the instances"):
        loaded.to_frame("slot")
    with pytest.raises(dt_gym.BadInput, match="other episodes"):
        dt_gym.load_result(file, *tmp_path.glob("a/*"))


def test_a_loaded_suite_can_be_changed_without_harm():
    dt_gym.load_suite("city").instances.clear()
    suite = dt_gym.load_suite("city")
    assert (len(suite.instances), len(suite.bounds_s), suite.instances[0].devices) == (10, 10, 100)
