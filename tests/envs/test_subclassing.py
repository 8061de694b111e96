"""What a subclass of `PlainEnv` can add: settings, chance, limits, measures and an objective."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

import dt_gym
from dt_gym import BadInput, Decision, PlainEnv
from dt_gym.variants.record import EpisodeRecord
from dt_gym.variants.variant import Variant, VariantError, faults_of, own_settings, split_variant

ID = "DigitalTwin-v0"
SMALL = {"devices": 2, "blocks": 1, "slots": 3, "accuracy": 0, "beta": 0}
SILENT, LOUD = -np.ones(6), np.zeros(6)


class Hot(PlainEnv):
    heat, spread, repeats, label, is_on, _hidden = 0.2, 1.0, 2, "hot", True, 4
    episodes = 0  # State, as a class from before own settings may keep it.

    def draw_episode(self, rng):
        return {"air": rng.normal(0, self.spread, self.instance.slots)}

    def reveal(self):
        super().reveal()
        self.episodes += self.slot == 0

    def violations(self, sent, delivered_share):
        return super().violations(sent, delivered_share) | {"heat": self.heat * (self.slot == 1)}


def steps(env, action=SILENT, **start):
    env.reset(**start)
    return [env.step(action) for _ in range(3)]


def test_public_numbers_are_settings_and_hold_from_the_next_reset():
    assert own_settings(Hot) == {"heat": 0.2, "spread": 1.0, "repeats": 2, "episodes": 0}
    env = gym.make(ID, env_class=Hot, heat=0.5, repeats=3.0, **SMALL).unwrapped
    assert (env.heat, type(env.repeats), Hot.heat) == (0.5, int, 0.2)
    env.reset()
    env.set_settings(heat=0.7, slots=4)
    assert env.heat == 0.5
    env.reset()
    env.spread = 2.0
    assert (env.heat, env.instance.slots, env.episodes) == (0.7, 4, 2)
    assert Variant.of(env).given == {"heat": 0.7, "repeats": 3, "spread": 2.0}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sprea": 1}, "did you mean 'spread'"),
        ({"penalty_haet": 1}, "did you mean 'penalty_heat'"),
        ({"penalty_heat": -1}, "from 0"),
        ({"heat": "much"}, "one number"),
        ({"heat": np.nan}, "one number"),
        ({"env_class": dict}, "subclass of dt_gym.PlainEnv"),
        ({"env_class": Hot()}, "without brackets"),
        ({"env_class": "nowhere.py:Hot"}, "no such file"),
    ],
)
def test_a_wrong_keyword_is_refused_on_every_route(keywords, message):
    keywords = {"env_class": Hot, **keywords}
    for make in (lambda: gym.make(ID, **keywords), lambda: split_variant(keywords)):
        with pytest.raises(BadInput, match=message):
            make()


def test_an_argument_of_the_constructor_is_never_replaced_by_its_default():
    class Rationed(PlainEnv):
        def __init__(self, ration_j=1e-4, **keywords):
            super().__init__(**keywords)
            self.ration_j = ration_j

        def extend_problem(self, problem):
            problem.limits["ration"] = problem.energy_j <= self.ration_j

    env = gym.make(ID, env_class=Rationed, ration_j=1e-6)
    assert env.unwrapped.ration_j == 1e-6
    with pytest.raises(BadInput, match="would not get your value of ration_j"):
        dt_gym.Scored(env)
    with pytest.raises(BadInput, match="make it a class attribute"):
        split_variant({"env_class": Rationed, "ration_j": 1e-6})


def test_a_class_that_fixes_a_limit_can_play_an_instance_with_another():
    class Frugal(PlainEnv):
        def __init__(self, **keywords):
            super().__init__(energy_j=1e-5, **keywords)

    env = Variant(Frugal).start(dt_gym.draw(seed=0, energy_j=3e-4, **SMALL), 0)
    assert env.instance.energy_j.tolist() == env.energy_j.tolist() == [3e-4, 3e-4]


def test_own_chance_leaves_a_seeds_instances_alone():
    hot, plain, draws = Hot(**SMALL), PlainEnv(**SMALL), []
    for seed in (3, None, 3):
        hot.reset(seed=seed)
        plain.reset(seed=seed)
        assert hot.instance == plain.instance
        draws.append(hot.drawn["air"].tolist())
    assert draws[0] == draws[2] != draws[1]


def test_a_numbered_episode_has_the_same_chance_everywhere():
    first, second = dt_gym.draw(seed=0, **SMALL), dt_gym.draw(seed=1, **SMALL)
    env, wide = Variant(Hot).start(first, 7), Variant(Hot, {"spread": 3}).start(second, 7)
    assert wide.drawn["air"] == pytest.approx(3 * env.drawn["air"])
    assert env.np_random.random() == wide.np_random.random()
    assert not np.isin(Variant(Hot).start(first, 8).drawn["air"], env.drawn["air"]).any()
    assert Variant(Hot).start(first, 7, {"air": [1, 2, 3]}).drawn["air"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("keywords", "cost"),
    [({}, 0.5 + 5 * 0.2), ({"penalty_heat": 10}, 2.5), ({"heat": 1e-5}, 0), ({"heat": -3}, 0)],
)
def test_an_own_limit_counts_as_the_built_in_ones_do(keywords, cost):
    env = Hot(**SMALL, **keywords)
    played = steps(env)
    assert [step[1] for step in played] == pytest.approx([0, -cost, 0])
    assert [step[4]["broke_heat"] for step in played] == [False, cost > 0, cost > 0]
    assert played[-1][4]["feasible"] is (cost == 0)
    assert env.broken == (["heat"] if cost else [])


def test_a_tiny_amount_under_a_built_in_key_is_rounding_only_with_the_new_methods():
    class Joules(PlainEnv):
        def violations(self, sent, delivered_share):
            return super().violations(sent, delivered_share) | {"energy": 2e-6}

    class Stated(Joules):
        def extend_problem(self, problem):
            pass

    assert not steps(Joules(**SMALL))[-1][4]["feasible"]
    assert steps(Stated(**SMALL))[-1][4]["feasible"]
    # A built-in amount keeps its own tolerance: this one needs a share of 1e-10 and gets none.
    assert steps(Stated(**SMALL | {"accuracy": 1e-4}))[0][4]["broke_accuracy"]


def test_dropped_bits_are_missing_for_the_agent_and_the_baselines_too():
    class Leaking(PlainEnv):
        def reveal(self):
            super().reveal()
            self.drop([np.inf, -5])

    env, plain = Leaking(devices=2), PlainEnv(devices=2)
    ours, theirs = (steps(one, seed=0)[-1] for one in (env, plain))
    assert ours[4] == theirs[4]
    assert ours[0].reshape(2, 14)[:, 8:10] == pytest.approx(theirs[0].reshape(2, 14)[:, 8:10])
    assert env.present().needed_bits == pytest.approx(0.6**2.5 * 8 * 3e5)
    assert env.backlog_bits.tolist() == [0, 12e5]


def test_a_class_may_count_dropped_bits_under_a_private_name_of_its_own():
    class Counting(PlainEnv):
        def reveal(self):
            super().reveal()
            self._dropped_bits = np.full(2, 1e5)

    ours, theirs = (steps(cls(**SMALL), LOUD, seed=0)[-1] for cls in (Counting, PlainEnv))
    assert ours[4] == theirs[4]


def test_one_slot_that_the_class_calls_infeasible_decides_the_episode():
    class Judging(PlainEnv):
        def account(self, decision, sent):
            return super().account(decision, sent) | {"feasible": self.slot != 1}

    env = Judging(**SMALL)
    steps(env)
    assert not EpisodeRecord.of(env).feasible


def test_the_shield_can_be_told_of_another_link():
    class Narrow(PlainEnv):
        def link(self, power_w):
            rate, chance = super().link(power_w)
            return rate / 2, chance

        def present(self):
            return super().present().replace(**half)

    half = {"bandwidth_hz": 5e5, "noise_dbm_per_hz": -174 + 10 * np.log10(2)}  # The same noise.
    settings = {"devices": 2, "slots": 3, "shield": True}
    ours = steps(Narrow(**settings), seed=0)[-1][4]
    assert ours == pytest.approx(steps(gym.make(ID, **half, **settings), seed=0)[-1][4])
    assert ours["feasible"]


def test_the_objective_is_recorded_and_leaves_the_reward_alone():
    class Weighted(PlainEnv):
        def account(self, decision, sent):
            info = super().account(decision, sent)
            return info | {"objective": info["delay_s"] + 0.01, "late": self.slot, "note": "text"}

    env = Weighted(**SMALL)
    assert [step[1] for step in steps(env)] == [0] * 3
    record = EpisodeRecord.of(env)
    assert (record.objective, record.delay_s, record.departure) == (0.03, 0, "objective")
    assert {name: v.tolist() for name, v in record.measures.items()} == {"late": [0, 1, 2]}


def test_a_record_survives_json_with_its_infinite_airtime():
    env = PlainEnv(**SMALL)
    steps(env, Decision([1, 0], [0, 0], [1e3, 0]))
    text = json.dumps(EpisodeRecord.of(env).to_dict(), allow_nan=False)
    record = EpisodeRecord.from_dict(json.loads(text))
    assert (record.delay_s, record.broken, record.departure) == (np.inf, ["slot", "energy"], None)


def test_the_present_has_the_very_noise_that_the_agent_was_shown():
    class Noisy(PlainEnv):
        def channel_knowledge(self):
            return self.gain * self.np_random.uniform(0.1, 10, 2), self.mean_gain

    env = Noisy(**SMALL)
    fade = steps(env, seed=0)[-1][0].reshape(2, 14)[:, 1]
    assert np.log10(env.present().gain / env.mean_gain) == pytest.approx(fade)
    assert not np.isclose(env.present().gain, env.gain, atol=0).any()


def test_the_decoder_keeps_a_variants_own_features_and_actions():
    class Wider(PlainEnv):
        features_per_device, actions_per_device = 15, 4

        def read_action(self, action):
            self.own = action[3]
            return super().read_action(action[:3])

        def features(self):
            return {"own": self.own if self.slot else 0} | super().features()

    env, fast = Wider(actions="targets", **SMALL), gym.make(ID, actions="targets", **SMALL)
    ours = steps(env, np.append(LOUD, [0.25, 0.5]), seed=0)[-1][0].reshape(2, -1)
    assert ours[:, :-1].ravel() == pytest.approx(steps(fast, LOUD, seed=0)[-1][0], abs=1e-5)
    assert ours[:, -1].tolist() == [0.25, 0.5]
    with pytest.raises(BadInput, match="actions of its own"):
        Wider(actions="pick")


def test_the_decoder_is_refused_to_a_class_that_hides_a_built_in_feature():
    class Blind(PlainEnv):
        def features(self):
            return {f"no_{n}" if n == "snr" else n: v for n, v in super().features().items()}

    with pytest.raises(BadInput, match="changes the built-in observation"):
        Blind(actions="targets", **SMALL).reset()


@pytest.mark.parametrize(
    ("method", "code", "message"),
    [
        ("pay", lambda self, info: info["nope"], r'KeyError(.|\n)*line \d+.*info\["nope"\]'),
        ("transmit", lambda self, decision: None, "shapes that they return"),
        ("draw_episode", lambda self, rng: {"x": np.ones(2)}, "3 slots as its first axis"),
        ("violations", lambda self, sent, share: {"x": sent.energy_j}, r"sum\(axis=0\)"),
        ("violations", lambda self, sent, share: {"x": np.nan}, "NaN"),
        ("violations", lambda self, sent, share: {f"x{self.slot}": 0}, "only in some slots"),
        ("features", lambda self: dict.fromkeys(range(14), np.ones(5)), r"shape \(5,\)"),
    ],
)
def test_a_fault_of_the_class_is_named(method, code, message):
    faulty = type("Faulty", (PlainEnv,), {method: code})
    with pytest.raises(VariantError, match=message), faults_of(faulty):
        steps(faulty(**SMALL))


def test_a_wrong_action_is_no_fault_of_the_class():
    class Stepping(PlainEnv):
        def step(self, action):
            return super().step(action)

    with pytest.raises(BadInput, match="NaN") as raised, faults_of(Stepping):
        steps(Stepping(**SMALL), np.full(6, np.nan))
    assert not isinstance(raised.value, VariantError)


def test_a_class_that_cannot_be_imported_reaches_another_process():
    class Local(Hot):
        pass

    variant = Variant(Local, {"heat": 1})
    assert pickle.loads(pickle.dumps(variant)) == variant  # noqa: S301
    assert variant.kinds_with() == ("energy", "accuracy", "regularity", "heat")
