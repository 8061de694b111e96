import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest
from cases import MAX_POWER_W, chance, rate, wide_csv
from hypothesis import assume, given
from hypothesis import strategies as st

import dt_gym
from dt_gym import BadInput, Instance, check
from dt_gym.envs.kernel.registry import KINDS
from dt_gym.envs.setup import ACTIONS

ID = "dt_gym:DigitalTwin-v0"
SHARE = 0.6**2.5


def start(instance, actions="targets", **keywords):
    env = gym.make(ID, devices=instance.devices, actions=actions, **keywords).unwrapped
    return env, env.reset(options={"instance": instance})[0]


def delivered(env):
    """The first slot's bits that arrive, by the formulas."""
    _, power_w, bits = env.decision
    return bits * chance(np.maximum(power_w, 1e-30), env.instance.gain[0])


def test_every_kind_is_named():
    assert tuple(KINDS) == ACTIONS
    with pytest.raises(BadInput, match="did you mean 'targets'"):
        gym.make(ID, actions="target")


@pytest.mark.parametrize(("ahead", "even_shares"), [(-1, 1), (0, 1), (0.5, 2.5), (1, 4)])
def test_ahead_sets_the_bits_and_all_end_together(ahead, even_shares):
    gain = np.array([1e-9, 3e-10])
    env, _ = start(Instance(gain=[gain] * 10, arrival_bits=3e5, accuracy=0.3, energy_j=1))
    info = env.step([0, 0, 0, 0, ahead, ahead])[4]
    bits = even_shares * 0.3**2.5 * 6e5
    assert delivered(env).sum() == pytest.approx(bits)
    goodput = rate(MAX_POWER_W, gain) * chance(MAX_POWER_W, gain)
    assert info["delay_s"] == pytest.approx(bits / goodput.sum())


def test_rank_chooses_and_thrift_saves_energy():
    instance = Instance(gain=[[1e-9] * 4] * 10, blocks=2, energy_j=2e-5)
    spent = []
    for thrift in (-0.3, 0, 0.3):
        env, _ = start(instance)
        spent.append(env.step([0, 0.5, -0.5, 0.2, *[thrift] * 4, *[0] * 4])[4]["energy_j"])
        assert env.decision.scheduled.tolist() == [False, True, False, True]
    assert spent[0] > spent[1] > spent[2]


def test_a_device_with_little_to_send_fills_the_airtime_at_a_lower_power():
    instance = Instance(gain=[[1e-9, 1e-9]], arrival_bits=[[1e5, 1e6]], accuracy=0.8, energy_j=1)
    env, _ = start(instance)
    env.step(np.zeros(6))
    verdict = check(instance, env.plan())
    assert verdict.delivered_bits[0] == pytest.approx([1e5, 0.8**2.5 * 1.1e6 - 1e5])
    assert env.decision.power_w[0] < MAX_POWER_W / 10
    assert 0.8 * verdict.delay_s < verdict.airtime_s[0, 0] <= verdict.delay_s


def test_a_positive_rank_asks_for_an_update():
    instance = Instance(gain=[[1e-9] * 2] * 5, accuracy=0, min_update=0.25)
    env, _ = start(instance)
    env.step(np.zeros(6))
    assert not env.present().counted.any()
    env.step([0.1, 0, 0, 0, 0, 0])
    assert env.present().counted[1, 0]


@pytest.mark.parametrize("lost", [0, 2])
def test_under_sampled_loss_a_risky_slot_survives_one_loss(lost):
    draws = np.zeros((10, 3))
    draws[0, lost] = 1 - 1e-9
    env, _ = start(Instance(gain=[[1e-10] * 3] * 10, loss_draws=draws, energy_j=1))
    assert env.step(np.zeros(9))[4]["accuracy"] == pytest.approx(0.6 * 1.02**0.4)


CASES = {
    "paper": {},
    "frugal": {"energy_j": 8e-6},
    "uneven": {"accuracy": np.linspace(0.7, 0.2, 10), "tau": 4, "beta": [0, 0.25, 0.5, 0, 0.5] * 2},
    "roomy": {"blocks": 12, "arrival_bits": [0, 6e5] * 5, "arrivals": "bursty"},
    "dark": {"channel": lambda rng, s: 1e-9 * rng.integers(2, size=(s.slots, s.devices))},
    "lossy": {"scenario": "lossy"},
    "fresh": {"scenario": "fresh"},
    "many": {"devices": 60, "blocks": 25, "slots": 5},
    "trace": {"trace": "t.csv", "blocks": 2},
}


@pytest.mark.parametrize("actions", ["targets", "pick"])
@pytest.mark.parametrize("case", CASES)
def test_the_return_is_the_checkers_delay_less_the_costs(case, actions, tmp_path):
    wide_csv(tmp_path / "t.csv", np.random.default_rng(0).uniform(-70, -55, (60, 3)))
    env = gym.make(ID, actions=actions, **CASES[case]).unwrapped
    env.action_space.seed(0)
    steps = env.slots * (min(env.blocks, env.devices) if actions == "pick" else 1)
    kept = {"energy"} if env.min_update else {"energy", "regularity"}
    feasible = 0
    for seed in range(6):
        env.reset(seed=seed)
        observations, rewards, ended, _, infos = zip(
            *(env.step(env.action_space.sample()) for _ in range(steps)), strict=True
        )
        verdict = check(env.instance, env.plan())
        assert ended == (False,) * (steps - 1) + (True,)
        assert all(observation in env.observation_space for observation in observations)
        assert env.broken == verdict.broken
        assert set(verdict.broken) <= {"accuracy", "regularity"} - kept
        costs = sum(info["cost"] for info in infos)
        assert sum(rewards) == pytest.approx(-verdict.delay_s / 0.1 - costs)
        feasible += verdict.feasible
    assert feasible >= (6 if case == "paper" else 1)


@pytest.mark.parametrize("case", ["frugal", "uneven", "dark"])
def test_a_slot_breaks_nothing_that_the_shield_would_keep(case):
    env = gym.make(ID, actions="targets", **CASES[case] | {"energy_j": 3e-6}).unwrapped
    env.action_space.seed(0)
    failures = 0
    for seed in range(12):
        env.reset(seed=seed)
        for _ in range(10):
            shielded = copy.deepcopy(env.simulator)
            cost = env.step(env.action_space.sample())[4]["cost"]
            if cost:
                failures += 1
                assert shielded.advance(np.zeros(30), True, True)[1]["cost"] > 0
    assert failures


def test_the_shield_changes_nothing_and_a_decision_is_seen_as_the_decoders_own():
    instance = dt_gym.draw("fresh", seed=1)
    plain, shielded, replay = (start(instance, shield=shield)[0] for shield in (False, True, False))
    for action in np.random.default_rng(0).uniform(-1, 1, (10, 30)):
        observation = plain.step(action)[0]
        assert np.array_equal(observation, shielded.step(action)[0])
        assert np.array_equal(observation, replay.step(plain.decision)[0])


def completable(past, tau, visits, blocks, slots):
    """Whether some schedule that goes on from `past` is regular, by trying all."""
    if len(past) > tau and (np.sum(past[-tau - 1 :], axis=0) < visits).any():
        return False
    rows = (
        np.isin(range(len(visits)), c) for c in itertools.combinations(range(len(visits)), blocks)
    )
    return len(past) == slots or any(
        completable([*past, x], tau, visits, blocks, slots) for x in rows
    )


@given(st.integers(1, 2), st.integers(1, 3), st.integers(0, 99), st.data())
def test_the_mask_allows_just_what_can_stay_regular(tau, blocks, seed, data):
    visits = np.array(data.draw(st.lists(st.integers(0, tau), min_size=4, max_size=4)))
    assume(visits.sum() <= blocks * (tau + 1))
    limits = {"tau": tau, "beta": visits / tau, "blocks": blocks, "accuracy": 0}
    env, observation = start(Instance(gain=np.full((4, 4), 1e-9), **limits), "pick")
    rng, past = np.random.default_rng(seed), []
    for _ in range(4):
        rows = [set(c) for c in itertools.combinations(range(4), blocks)]
        rows = [
            c for c in rows if completable([*past, np.isin(range(4), [*c])], tau, visits, blocks, 4)
        ]
        picked = set()
        for _ in range(blocks):
            allowed = set().union(*(row for row in rows if picked <= row)) - picked
            seen = dict(zip(KINDS["pick"].features, observation.reshape(4, -1).T, strict=True))
            assert set(np.flatnonzero(env.action_masks())) == allowed
            assert set(np.flatnonzero(seen["allowed"])) == allowed
            assert set(np.flatnonzero(seen["picked"])) == picked
            picked.add(pick := rng.choice(sorted(allowed)))
            observation, *_, info = env.step(pick)
            assert np.array_equal(info["action_mask"], env.action_masks())
        assert set(np.flatnonzero(env.decision.scheduled)) == picked
        past.append(env.decision.scheduled)
    assert not env.broken


def test_a_masked_pick_becomes_the_best_allowed_and_a_wrong_one_is_refused():
    env, _ = start(Instance(gain=[[1e-10, 1e-11, 1e-9]] * 2, blocks=2), "pick")
    for wrong in (3, -1, 0.5, np.nan):
        with pytest.raises(BadInput, match="from 0 to 2"):
            env.step(wrong)
    rewards = [env.step(np.array([1]))[1] for _ in range(2)]
    assert rewards[0] == 0 > rewards[1]
    assert env.decision.scheduled.tolist() == [False, True, True]
