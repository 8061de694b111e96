import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import dt_gym
from dt_gym import AdaptivePrices, AdaptivePricesVector, PriceRule, Prices

ID = "dt_gym:DigitalTwin-v0"
KINDS = ("energy", "accuracy", "regularity")
TIGHT = {"devices": 4, "blocks": 2, "slots": 5, "energy_j": 3e-5}
ACTIONS = np.random.default_rng(0).uniform(-1, 1, (30, 3, 12)).astype(np.float32)


@pytest.mark.parametrize("make", [lambda **k: gym.make(ID, **k), dt_gym.PlainEnv])
@pytest.mark.parametrize("keywords", [{}, {"reward": "delay"}, {"penalty_flat": 7}])
def test_the_reward_is_the_delay_and_the_priced_violations(make, keywords):
    prices = Prices()
    prices.values[:] = 1, 2, 3
    env, violated = AdaptivePrices(make(**TIGHT, **keywords), prices), set()
    env.reset(seed=0)
    for action in ACTIONS[:, 0]:
        _, reward, ended, _, info = env.step(action)
        amounts = {price: info[f"cost_{kind}"] for price, kind in enumerate(KINDS, 1)}
        charge = sum(price * (0.5 + np.log(1 + x)) for price, x in amounts.items() if x)
        assert reward == pytest.approx(-info["delay_s"] / 0.1 - charge)
        violated |= {price for price, amount in amounts.items() if amount}
        if ended:
            env.reset()
    assert violated == {1, 2, 3}


def test_a_price_follows_its_kinds_failures_within_its_range():
    prices = Prices(PriceRule(first_price=1, failure_target=0.1, price_rate=0.5, max_price=3), 20)
    broke = np.arange(20)[:, None] < [20, 1, 2]
    prices.count(broke[:10])
    assert prices.report()["failures_energy"] is None
    prices.count(broke[10:])
    assert prices.values == pytest.approx(np.exp([0.5, -0.25, 0]))
    assert prices.report()["failures_accuracy"] == 0.05
    for _ in range(30):
        prices.count(broke)
    assert prices.values == pytest.approx([3, 0.02, 1])


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("vectorization", ["vector_entry_point", "sync"])
@pytest.mark.parametrize("reward", ["penalised", "delay"])
def test_a_batch_pays_and_counts_as_single_environments_do(mode, vectorization, reward):
    rule = PriceRule(failure_target=0.5, price_rate=0.3)
    shared = Prices(rule, 3)
    singles = [AdaptivePrices(gym.make(ID, **TIGHT), shared) for _ in range(3)]
    own = {"autoreset_mode": mode}
    own = {"vector_kwargs": own} if vectorization == "sync" else own
    batch = gym.make_vec(ID, 3, vectorization, reward=reward, **own, **TIGHT)
    batch = AdaptivePricesVector(batch, Prices(rule, 3))
    batch.reset(seed=4)
    for index, env in enumerate(singles):
        env.reset(seed=4 + index)
    for actions in ACTIONS:
        _, rewards, ended, *_ = batch.step(actions)
        assert rewards == pytest.approx(
            [e.step(a)[1] for e, a in zip(singles, actions, strict=True)]
        )
        if ended.all():
            for env in singles:
                env.reset()
            if mode is AutoresetMode.NEXT_STEP:
                assert not batch.step(actions)[1].any()
            elif mode is AutoresetMode.DISABLED:
                batch.reset(options={"reset_mask": ended})
    assert batch.prices.report() == pytest.approx(shared.report())
    assert not np.allclose(shared.values, rule.first_price)


def test_an_abandoned_episode_does_not_count():
    env = AdaptivePrices(gym.make(ID, devices=1, slots=2, energy_j=1e-9), Prices(episodes=1))
    env.reset(seed=0)
    assert env.step(np.ones(3))[4]["cost_energy"] > 0
    env.reset()
    env.step(-np.ones(3))
    env.step(-np.ones(3))
    assert env.prices.shares.tolist() == [0, 1, 0]


def test_the_wrapper_of_training_may_be_given_to_evaluate():
    plain, priced = (dt_gym.evaluate("ppo", episodes=2, wrap=w) for w in (None, AdaptivePrices))
    assert priced.score == plain.score > 0


def test_infinite_energy_has_a_finite_charge():
    assert np.isfinite(Prices().charge(np.array([np.inf, 0, 0])))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AdaptivePrices(gym.make_vec(ID, 2)), "use AdaptivePricesVector"),
        (lambda: AdaptivePricesVector(gym.make(ID)), "use AdaptivePrices for one"),
        (lambda: AdaptivePrices(gym.make(ID), PriceRule()), r"Prices\(rule\)"),
        (lambda: AdaptivePrices(gym.make("CartPole-v1")), "DigitalTwin-v0"),
        (lambda: PriceRule(first_price=9), "min_price to max_price"),
        (lambda: PriceRule(failure_target=0), "greater than 0"),
        (lambda: Prices(episodes=0), "whole number"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(dt_gym.BadInput, match=message):
        make()


class Unpenalised(dt_gym.PlainEnv):
    batched = True

    def pay(self, info):
        return -info["energy_j"]

    def violations(self, sent, delivered_share):
        return super().violations(sent, delivered_share) | {"heat": 1.0}


class Doubled(Unpenalised):
    def pay(self, info):
        return -info["energy_j"] - 2 * info["cost"]


@pytest.mark.parametrize("env_class", [Unpenalised, Doubled])
@pytest.mark.parametrize("vectorization", [None, "vector_entry_point", "sync"])
def test_a_subclasss_reward_is_kept_and_its_own_limit_is_priced(env_class, vectorization):
    if vectorization:
        env = AdaptivePricesVector(gym.make_vec(ID, 3, vectorization, env_class=env_class, **TIGHT))
    else:
        env = AdaptivePrices(env_class(**TIGHT))
    env.reset(seed=0)
    for actions in ACTIONS[:5]:
        _, reward, _, _, info = env.step(actions if vectorization else actions[0])
        amounts = np.array([info[f"cost_{kind}"] for kind in (*KINDS, "heat")])
        charge = 0.1 * (0.5 * (amounts > 0) + np.log1p(amounts)).sum(axis=0)
        assert reward == pytest.approx(-info["energy_j"] - charge)
    assert env.prices.report()["price_heat"] == 0.1


@pytest.mark.parametrize("vectorization", [None, "vector_entry_point", "sync"])
def test_a_subclass_pays_as_before_when_it_is_stepped_without_the_wrapper(vectorization):
    if vectorization:
        bare = gym.make_vec(ID, 3, vectorization, env_class=Doubled, **TIGHT)
        priced, actions = AdaptivePricesVector(bare), ACTIONS
    else:
        bare = Doubled(**TIGHT)
        priced, actions = AdaptivePrices(bare), ACTIONS[:, 0]
    priced.reset(seed=0)
    priced.step(actions[0])
    _, reward, _, _, info = bare.step(actions[1])
    assert reward == pytest.approx(-info["energy_j"] - 2 * info["cost"])


@pytest.mark.parametrize("is_batch", [False, True])
def test_a_reward_that_a_wrapper_has_changed_is_refused_unless_it_has_no_penalties(is_batch):
    def first_reward(**keywords):
        if is_batch:
            inner = gym.wrappers.vector.ClipReward(gym.make_vec(ID, 1, **keywords), -0.1)
            env = AdaptivePricesVector(inner)
        else:
            env = AdaptivePrices(gym.wrappers.ClipReward(gym.make(ID, **keywords), -0.1))
        env.reset(seed=0)
        return env.step(-np.ones(env.action_space.shape))[1]

    with pytest.raises(dt_gym.BadInput, match="put that wrapper outside"):
        first_reward()
    assert first_reward(reward="delay") == pytest.approx(-0.1 * (0.5 + np.log1p(0.6**2.5)))
