import pytest

import dt_gym
from dt_gym.benchmark.results import Episode, Result
from dt_gym.benchmark.rows import Checked, make_rows
from dt_gym.benchmark.scoring import score_plan

# Two slots, in which each of two devices generates 100 bits.
INSTANCE = dt_gym.Instance(gain=[[1e-9] * 2] * 2, arrival_bits=[[100] * 2] * 2, accuracy=0)
POWER_W = 1e-3


def plan(bits):
    return dt_gym.Plan([[1, 1]] * 2, [[POWER_W] * 2] * 2, bits)


ONCE, ALWAYS, TOO_MUCH = plan([[100, 0], [0, 0]]), plan([[100] * 2] * 2), plan([[900] * 2] * 2)
SEND_J = POWER_W * 100 / INSTANCE.rate(ALWAYS.power_w)[0, 0]


def seed(*plans):
    scores = [score_plan(INSTANCE, 1e-9, one) for one in plans]
    episodes = [Episode(plan=one, score=0, seconds=3 if one else 50) for one in plans]
    named = {"method": "m", "agent": "m", "suite": "s", "suite_hash": "", "versions": {}}
    result = Result(**named, foresight=False, shield=False, score=0, episodes=episodes)
    return Checked(result, scores)


def test_indicators_are_means_over_the_feasible_episodes_of_all_seeds():
    (row,) = make_rows([seed(ONCE, TOO_MUCH, None), seed(ALWAYS, ALWAYS, ALWAYS)], None)
    # ONCE has the ages 0, 1 and 1, 2, Jain's index 1/2, and one silent device of two.
    assert (row.age_slots, row.peak_age_slots) == (1 / 4, 2 / 4)
    assert (row.fairness, row.silent, row.feasible) == (3.5 / 4, 0.5 / 4, 4 / 6)
    assert (row.energy_j, row.decision_s) == pytest.approx((13 * SEND_J / 4, 3 / 2))


def test_a_method_without_a_plan_has_no_indicators():
    (row,) = make_rows([seed(None)], None)
    assert (row.energy_j, row.age_slots, row.decision_s, row.seconds) == (None, None, None, 50)


def test_check_prints_the_indicators(cli):
    INSTANCE.save("x.json")
    ONCE.save("p.json")
    printed = cli("check", "x.json", "p.json", "--json").json
    names = ("energy_j", "age_slots", "peak_age_slots", "fairness", "silent")
    assert [printed[name] for name in names] == pytest.approx([SEND_J, 1, 2, 0.5, 0.5])
