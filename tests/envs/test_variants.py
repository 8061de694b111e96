"""The example variants change what they say and nothing else, by values worked out by hand."""

import runpy

import gymnasium as gym
import numpy as np
import pytest
from cases import ROOT

import dt_gym
from dt_gym import Decision, PlainEnv
from dt_gym.envs.plain_batch import PlainBatch
from dt_gym.variants.record import EpisodeRecord

EXAMPLES = {
    "stale_channel": "StaleChannel",
    "age_reward": "AgeReward",
    "compression": "Compression",
    "harvesting": "Harvesting",
    "local_computing": "LocalComputing",
    "finite_buffer": "FiniteBuffer",
    "interference": "Interference",
}
# At its full 1 mW a device has an SNR of 3, so it sends 2e6 bits a second, all of which arrive.
TOY = dt_gym.Instance(
    gain=np.full((3, 2), 3e-9),
    arrival_bits=1e5,
    max_power_dbm=0,
    noise_dbm_per_hz=-150,
    waterfall_db=-100,
    blocks=2,
    alpha=1,
    accuracy=0,
    beta=0,
)
FIRST_SENDS = [1, -1, 1, 1, 0, 0]  # For 0.025 s: 5e4 bits and 2.5e-5 J.


def variant(file, name):
    return runpy.run_path(str(ROOT / f"examples/{file}.py"))[name]


def test_stale_knowledge_shows_the_gains_of_the_slot_before():
    stale, plain = variant("stale_channel", "StaleChannel")(), PlainEnv()
    ours, theirs = (env.reset(seed=0)[0].reshape(10, 14) for env in (stale, plain))
    assert not ours[:, 1].any()
    for _ in range(9):
        before, steps = theirs, [env.step(np.full(30, -0.2)) for env in (stale, plain)]
        ours, theirs = (step[0].reshape(10, 14) for step in steps)
        assert np.array_equal(ours[:, :3], before[:, :3])
        assert np.array_equal(ours[:, 3:], theirs[:, 3:])
        assert steps[0][1:] == steps[1][1:]


def test_the_age_reward_charges_the_checkers_age():
    aged, plain = variant("age_reward", "AgeReward")(), PlainEnv()
    returns = []
    for env in (aged, plain):
        env.reset(seed=0)
        returns.append(
            sum(env.step(a)[1] for a in np.random.default_rng(0).uniform(-1, 1, (10, 30)))
        )
    age_slots = dt_gym.check(aged.instance, aged.plan()).indicators.age_slots
    assert returns[1] - returns[0] == pytest.approx(0.1 * 10 * age_slots)


@pytest.mark.parametrize("loss", ["expected", "sampled"])
@pytest.mark.parametrize(("value", "size"), [(-1, 1), (0, 0.75), (1, 0.5)])
def test_compression_trades_energy_for_airtime(value, size, loss):
    compressing, plain = variant("compression", "Compression")(loss=loss), PlainEnv(loss=loss)
    compressing.reset(seed=0)
    plain.reset(seed=0)
    action = np.repeat([0, 0, -0.6], 10)
    ours, theirs = compressing.step(np.append(action, [value] * 10))[4], plain.step(action)[4]
    computing_j = 5e-11 * (1 - size) * plain.decision.bits.sum()
    assert ours["delay_s"] == pytest.approx(size * theirs["delay_s"])
    assert ours["energy_j"] == pytest.approx(size * theirs["energy_j"] + computing_j)
    assert ours["accuracy"] == pytest.approx(theirs["accuracy"])


def play(file, actions, instance=TOY, drawn=None, **settings):
    env = variant(file, EXAMPLES[file])(devices=instance.devices, **settings)
    seen = [env.reset(options={"instance": instance, "drawn": drawn})[0]]
    seen += [env.step(action)[0] for action in actions]
    return EpisodeRecord.of(env), np.reshape(seen, (len(seen), instance.devices, -1))


@pytest.mark.parametrize(
    ("file", "own_action", "rewards", "departure"),
    [
        ("stale_channel", [], [-0.25] * 3, None),
        # The silent device ages by one in each slot, and the mean age is half of its age.
        ("age_reward", [], [-0.3, -0.35, -0.4], None),
        # Half the airtime, and 1.25e-5 J less to send for 1.25e-6 J of computing.
        ("compression", [1, 1], [-0.125] * 3, "spent_j"),
    ],
)
def test_the_rewards_on_a_toy_instance(file, own_action, rewards, departure):
    record, _ = play(file, [FIRST_SENDS + own_action] * 3)
    assert record.rewards == pytest.approx(rewards)
    assert record.departure == departure


def test_a_battery_fills_up_to_its_size_and_cannot_be_overdrawn():
    harvest_j = np.array([[9e-5, 0], [1e-5, 0], [5e-6, 0]])
    record, seen = play(
        "harvesting", [FIRST_SENDS] * 3, drawn={"harvest_j": harvest_j}, battery_j=5e-5
    )
    # It holds 5e-5, then 2.5e-5 + 1e-5, then 1e-5 + 5e-6, which is 1e-5 J too little.
    assert seen[:3, 0, -1] == pytest.approx([1, 0.7, 0.3])
    assert record.costs["energy"] == pytest.approx([0, 0, 0.2])
    assert record.rewards == pytest.approx([-0.25, -0.25, -0.25 - 0.5 - 5 * 0.2])
    assert (record.broken, record.departure) == (["energy"], "list of broken limits")


def test_the_shield_keeps_within_the_battery():
    env = dt_gym.Shield(variant("harvesting", "Harvesting")(devices=2))
    env.reset(options={"instance": TOY, "drawn": {"harvest_j": np.full((3, 2), 3e-6)}})
    infos = [env.step(np.array(FIRST_SENDS))[4] for _ in range(3)]
    assert [info["energy_j"] for info in infos] == pytest.approx([8e-6, 3e-6, 3e-6], rel=1e-4)
    assert infos[-1]["feasible"]


def test_local_computing_delivers_bits_at_a_cubic_cost():
    record, _ = play("local_computing", [[*FIRST_SENDS, 1, 0]])
    # The first could process 6e4 bits, but only 5e4 are left. The second runs at half its load.
    assert record.delivered_bits[0] == pytest.approx([1e5, 3e4])
    assert record.energy_j[0] == pytest.approx([2.5e-5 + 2e-5, 2e-5 / 8])
    assert record.measures["local_bits"] == pytest.approx([8e4])
    assert (record.delay_s, record.info["accuracy"][0]) == pytest.approx((0.025, 0.65))


def test_what_a_full_buffer_drops_is_never_delivered():
    record, _ = play("finite_buffer", [FIRST_SENDS] * 3, buffer_bits=1.5e5, max_lost_bits=1.2e5)
    assert record.dropped_bits == pytest.approx(np.array([[0, 0], [0, 5e4], [5e4, 1e5]]), abs=1e-3)
    assert record.info["accuracy"] == pytest.approx([0.25] * 3)
    assert record.measures.keys() == {"lost_bits"}
    assert record.costs["overflow"] == pytest.approx([0, 0, 3e4 / 1.5e5])
    assert record.rewards[-1] == pytest.approx(-0.25 - 0.5 - 5 * 0.2)
    assert record.broken == ["overflow"]


def test_only_devices_in_one_block_interfere():
    three = TOY.replace(gain=np.full((1, 3), 3e-9), blocks=2)
    neighbours, apart = (
        play(
            "interference",
            [Decision(x, 1e-3 * np.array(x), 5e4 * np.array(x))],
            three,
            leakage=2 / 3,
        )
        for x in ([1, 0, 1], [1, 1, 0])
    )
    # The SNR of 3 becomes 3 / (1 + 2/3 × 3) = 1, which halves the rate.
    assert (neighbours[0].delay_s, apart[0].delay_s) == pytest.approx((0.05, 0.025))
    assert neighbours[1][0, :, -1] == pytest.approx(np.log10([3, 1, 3]) / 2)


@pytest.mark.parametrize("file", EXAMPLES)
def test_an_example_plays_a_batch_as_it_plays_single_episodes(file):
    env_class = f"{ROOT}/examples/{file}.py:{EXAMPLES[file]}"
    keywords = {"env_class": env_class, "devices": 2, "blocks": 1, "slots": 3, "arrival_bits": 1e6}
    # Making it holds it against single episodes.
    assert isinstance(gym.make_vec("DigitalTwin-v0", 2, **keywords), PlainBatch)


@pytest.mark.parametrize("file", ["stale_channel", "age_reward", "compression"])
def test_an_example_trains_and_evaluates_in_its_own_class(file, monkeypatch):
    from stable_baselines3.common import evaluation

    def names(model, env, episodes, warn):
        return [(model.get_env().envs[0].unwrapped.__class__.__name__, type(env).__name__)]

    monkeypatch.setattr(evaluation, "evaluate_policy", names)
    assert variant(file, "main")(steps=0, episodes=2) == (EXAMPLES[file],) * 2
