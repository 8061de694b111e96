import json
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from cases import ROOT
from dt_agents.agent import Agent
from dt_agents.config import Config
from dt_agents.learners import soap
from dt_agents.learners.lagrangian import LagrangianLearner, advantages
from dt_agents.networks import two_stage
from dt_agents.shipped import LagrangianAgent
from dt_agents.training import train
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import dt_gym

ID = "dt_gym:DigitalTwin-v0"
SMALL = {"devices": 4, "blocks": 2, "slots": 5}
KINDS = ("energy", "accuracy", "regularity")


def history(folder):
    return json.loads(Path(folder, "history.json").read_text())["history"]


def random_network(rows=3):
    rng = np.random.default_rng(0)
    layers = {n: 0.15 * rng.standard_normal(s) for n, s in two_stage.shapes(14, rows, 3).items()}
    return layers | two_stage.constants(np.zeros((1, 14), np.float32), None)


def observations(episodes, **settings):
    return gym.make_vec(ID, episodes, **settings).reset(seed=0)[0]


@pytest.mark.parametrize("rows", [3, 4])
def test_the_gradient_equals_finite_differences(rows):
    weights, seen = random_network(rows), observations(3, **SMALL)
    better = np.array([1.0, -2.0, 0.5])

    def run():
        return two_stage.forward(weights, seen, two_stage.Noise(np.random.default_rng(1), 0.3))

    done = run()

    def total():
        """The outputs, weighed by the slopes. The second stage takes the powers as given."""
        inputs = run().inputs
        first = inputs["device"] @ weights["device"] + inputs["skip"] @ weights["skip"]
        context = (inputs["context"] @ weights["context"])[:, 3:]
        third = np.maximum(done.inputs["scheduled"] @ weights["scheduled"] + context, 0)
        means = done.inputs["scheduled"].mean(axis=0)
        slot = np.hstack([third.mean(axis=0), inputs["context"], means]) @ weights["slot"]
        deep = np.maximum(np.maximum(slot, 0) @ weights["deep"], 0)
        second = np.hstack([deep, means]) @ weights["airtime"]
        by_episode = (first * done.device_slopes).sum((0, 2)) + (second * done.airtime_slopes)[:, 0]
        return better @ by_episode

    for name, gradient in two_stage.backward(weights, done, better).items():
        layer, direction = weights[name], np.random.default_rng(2).standard_normal(gradient.shape)
        ends = []
        for step in (1e-5, -1e-5):
            weights[name] = layer + step * direction
            ends.append(total())
        weights[name] = layer
        assert gradient.any()
        assert np.sum(gradient * direction) == pytest.approx((ends[0] - ends[1]) / 2e-5, rel=1e-3)


def test_the_rankings_slopes_give_the_gradient_of_the_mean_reward():
    priorities, worth = np.array([0.3, 0, -0.2, 0.1], np.float32), np.array([1.0, -2, 0.5, 3])

    def play(shift):
        many = np.repeat((priorities + shift)[:, None], 200_000, axis=1)
        ranking = two_stage._rank(many, 2, two_stage.Noise(np.random.default_rng(0), 0.5))
        return worth[ranking.devices[:2]].sum(axis=0), ranking.slopes

    rewards, slopes = play(0)
    expected = [(play(h)[0].mean() - play(-h)[0].mean()) / 0.2 for h in 0.1 * np.eye(4)]
    assert (slopes * rewards).mean(axis=1) / 0.5 == pytest.approx(expected, abs=0.03)


def test_the_optimiser_solves_what_correlated_inputs_make_hard():
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((200, 1)) + 0.03 * rng.standard_normal((200, 4))
    best, layer = rng.uniform(-1, 1, (4, 2)), np.zeros((4, 2), np.float32)
    state = soap.first_state({"layer": layer})
    for step in range(1, 401):
        gradient = {"layer": inputs.T @ inputs @ (best - layer)}
        layer += 0.05 * (1 - step / 400) * soap.directions(state, gradient, step)["layer"]
    assert layer == pytest.approx(best, abs=0.02)


def test_advantages_weigh_delay_against_the_priced_violations_still_to_come():
    rewards = -np.array([[[1.0], [2.0]], [[1.0], [4.0]]])  # Totals of 2 and 6, with a mean of 4.
    amounts, prices = np.zeros((2, 2, 1, 3)), dt_gym.Prices(dt_gym.PriceRule(first_price=2))
    amounts[0, 0, 0, 0] = np.e - 1  # The faster play pays 2 × 1.5 in its first slot.
    expected = np.array([[1 - 3, 3 - 1], [1, -1]])
    found = advantages(rewards, amounts, prices)[..., 0]
    assert found == pytest.approx(expected / np.sqrt(2 * np.mean(expected**2)))
    amounts[:] = [0, 1, 0]
    assert not advantages(rewards, amounts, prices).any()


@pytest.mark.parametrize(("devices", "blocks"), [(1, 5), (7, 3), (100, 40)])
def test_the_shipped_agent_fills_the_blocks_for_any_number_and_order_of_devices(devices, blocks):
    seen = observations(1, devices=devices, blocks=blocks).reshape(devices, -1)
    order, agent = np.random.default_rng(0).permutation(devices), LagrangianAgent()
    action = agent(seen.ravel()).reshape(3, devices)
    assert agent(seen[order].ravel()).reshape(3, -1) == pytest.approx(action[:, order], abs=1e-4)
    assert ((action[0] > -1).sum(), np.abs(action).max() <= 1) == (min(blocks, devices), True)


def test_a_batch_may_differ_in_its_blocks():
    seen = np.vstack([observations(1, blocks=blocks) for blocks in (2, 7)])
    assert (LagrangianAgent()(seen)[:, :10] > -1).sum(axis=1).tolist() == [2, 7]


def test_it_learns_the_limits_and_records_its_prices(full_records):
    best = train("run", algo="lagrangian", steps=150_000, width=16, **SMALL)
    points = history("run")
    assert (points[0]["feasible"] < 0.5, best["score"] > 0.7) == (True, True)
    assert points[0]["price_energy"] == 0.1 != points[-1]["price_energy"]
    assert all(0 <= points[-1][f"failures_{kind}"] < 0.3 for kind in KINDS)
    assert Path("run/curve.png").exists()
    assert EventAccumulator("run/tensorboard").Reload().Scalars("train/price_accuracy")
    row = dt_gym.evaluate("run", episodes=2, shield=True, **SMALL)
    assert (row.actions, row.shield) == ("raw", False)


def test_a_checkpoint_holds_everything_and_a_seed_repeats():
    config = Config(algo="lagrangian", across=["paper", "crowded"], width=4, steps=9000)
    first, again, resumed = (LagrangianLearner(config.algorithm, config, n) for n in (0, 0, 9))
    for learner in (first, again):
        learner.learn(6000, lambda: None)
    resumed.restore(first.state())
    for other in (again, resumed):
        np.testing.assert_equal(other.state(), first.state())
    assert resumed.report() == first.report()
    assert first.state()["prices"].shape == (2, 2, 3)


@pytest.mark.parametrize(
    ("variant", "features", "rows", "scored"),
    [
        ("stale_channel.py:StaleChannel", 14, 3, True),
        ("age_reward.py:AgeReward", 15, 3, True),
        ("compression.py:Compression", 14, 4, False),
    ],
)
def test_it_trains_in_a_subclass_of_the_plain_environment(cli, variant, features, rows, scored):
    sets = [f"--set={name}={value}" for name, value in SMALL.items()]
    own = [f"--env-class={ROOT / 'examples' / variant}", "--draws=2", "--plays=4", "--width=8"]
    first = cli("train", "--algo=lagrangian", "--out=run", "--steps=40", *own, *sets)
    assert first.status == 0, first.err
    best = cli("train", "--out=run", "--resume", "--steps=1200", "--json").json
    assert best["return"] > history("run")[0]["return"]
    assert (best["score"] is not None) == scored
    assert Agent("run")(np.zeros(4 * features)).shape == (4 * rows,)
    assert "as env_class" in cli("evaluate", "run", "--episodes=1").err


def test_the_plain_ppo_example_learns_and_ends_with_a_score():
    example = runpy.run_path(str(ROOT / "examples" / "plain_ppo.py"))
    before, after = (dt_gym.evaluate(example["learn"](n), episodes=5) for n in (1, 40_000))
    assert after.mean_return > before.mean_return + 2
    assert example["main"](steps=1, episodes=5) == before.score
