"""Playing one episode of a method in a variant."""

import time

import numpy as np
import pytest
from cases import ODD, ROOT, assert_same, rate

import dt_gym
from dt_gym import BadInput, RunFailed, run, solve
from dt_gym.methods.failures import methods_traceback
from dt_gym.methods.isolation.processes import WorkerPool
from dt_gym.methods.isolation.remote import make_player
from dt_gym.methods.options import PlayOptions
from dt_gym.methods.player import Player
from dt_gym.methods.registry import BUILT_IN
from dt_gym.variants.variant import Variant, split_variant

INSTANCE = dt_gym.draw(seed=3, devices=3, blocks=2, slots=4, accuracy=0.4)
HARVESTING = f"{ROOT}/examples/harvesting.py:Harvesting"


class Unchanged(dt_gym.PlainEnv):
    pass


class MoreFeatures(dt_gym.PlainEnv):
    features_per_device = 15

    def features(self):
        return {"first": 1.0} | super().features()


class MoreActions(dt_gym.PlainEnv):
    actions_per_device = 4

    def read_action(self, action):
        return super().read_action(action[:3])


class Stale(dt_gym.PlainEnv):
    def channel_knowledge(self):
        return self.mean_gain, self.mean_gain


def in_a_notebook():
    """Return a class that no worker can import."""

    class Taxed(dt_gym.PlainEnv):
        tax_s, fails_in = 0.5, -1

        def draw_episode(self, rng):
            return {"luck": rng.random(self.instance.slots)}

        def account(self, decision, sent):
            info = super().account(decision, sent)
            if self.slot == self.fails_in:
                raise KeyError("battery")
            luck = self.drawn["luck"][self.slot]
            return info | {"objective": info["delay_s"] + self.tax_s, "luck": luck}

    return Taxed


@pytest.mark.parametrize("method", ["equal_power", "mpc", "round_robin", "ppo", "pretrained"])
@pytest.mark.parametrize("env_class", [Unchanged, MoreFeatures])
def test_a_class_with_the_papers_rules_gives_the_papers_plan(method, env_class):
    made = run(INSTANCE, method, env_class=env_class)
    assert_same(made.plan, solve(INSTANCE, method))
    assert made.record.departure is None
    assert made.record.delay_s == pytest.approx(dt_gym.check(INSTANCE, made.plan).delay_s)


def test_the_description_says_who_was_not_told_the_rules():
    variant = split_variant({"env_class": HARVESTING})[0]
    told = {
        name
        for name in BUILT_IN
        if not Player(name, PlayOptions()).fit(INSTANCE, variant).plans_for_paper
    }
    assert told == {"alternating", "random", "convex", "convex_mpc"}
    assert Player("alternating", PlayOptions()).fit(INSTANCE, Variant(Stale)).plans_for_paper
    assert not Player(np.negative, PlayOptions()).fit(INSTANCE, Variant(Stale)).plans_for_paper


def test_a_refitted_planner_keeps_the_variants_limits():
    settings = {"env_class": HARVESTING, "battery_j": 3e-6, "harvest_j": 3e-6}
    assert run(INSTANCE, "tuned_power", **settings).record.broken == ["energy"]
    made = run(INSTANCE, "alternating", **settings)
    assert made.record.feasible
    assert made.report["refitted"]
    assert made.record.energy_j.max() <= 3e-6 * (1 + 1e-5)


def test_an_agent_that_lacks_the_variants_actions_is_refused_by_name():
    with pytest.raises(BadInput, match="ppo: it has the paper's actions, and MoreActions has"):
        solve(INSTANCE, "ppo", env_class=MoreActions)


def test_a_policy_and_each_device_get_the_variants_spaces():
    shapes = set()

    def policy(observation):
        shapes.add(observation.shape)
        return np.zeros(len(observation) // 14 * 4)

    for per_device in (False, True):
        solve(INSTANCE, policy, env_class=MoreActions, per_device=per_device)
    assert shapes == {(42,), (14,)}


def test_a_causal_method_sees_only_what_the_variant_shows():
    class Spy:
        def act(self, slot):
            assert np.array_equal(slot.gain, INSTANCE.mean_gain)
            return np.zeros((3, 3))

    assert run(INSTANCE, Spy(), env_class=Stale).record.broken == ["accuracy", "regularity"]


@pytest.fixture(scope="module")
def pool():
    with WorkerPool() as pool:
        yield pool


ROUTES = [("equal_power", {}), ("round_robin", {}), ("round_robin", {"step_limit_s": 9})]


@pytest.mark.parametrize(("method", "options"), ROUTES)
def test_a_worker_measures_what_this_process_does(method, options, pool):
    variant = Variant(in_a_notebook(), {"tax_s": 2.0})
    players = [make_player(method, PlayOptions(**options), where) for where in (None, pool)]
    here, there = (player.attempt(INSTANCE, episode=5, variant=variant) for player in players)
    assert there.record.to_dict() == here.record.to_dict()
    assert here.record.objective == pytest.approx(dt_gym.check(INSTANCE, here.plan).delay_s + 8)
    other = players[1].attempt(INSTANCE, episode=6, variant=variant)
    assert (other.record.measures["luck"] != here.record.measures["luck"]).all()


@pytest.mark.parametrize("in_worker", [False, True])
@pytest.mark.parametrize(("method", "options"), ROUTES)
def test_an_error_of_the_class_is_never_the_methods(method, options, in_worker, pool):
    player = make_player(method, PlayOptions(**options), pool if in_worker else None)
    with pytest.raises(RunFailed, match=r'(?s)Taxed raised.*raise KeyError\("battery"\)') as raised:
        player.attempt(INSTANCE, variant=Variant(in_a_notebook(), {"fails_in": 2}))
    assert methods_traceback(raised.value) is None


def test_a_wrong_action_in_a_variant_is_the_methods():
    with pytest.raises(BadInput, match="shape") as raised:
        solve(INSTANCE, lambda observation: np.zeros(9), env_class=MoreActions)
    assert methods_traceback(raised.value) is not None


def test_the_time_of_the_class_is_not_the_methods(monkeypatch):
    class Slow(dt_gym.PlainEnv):
        def pay(self, info):
            waited_s.append(100)
            return 0

    waited_s, real = [], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: real() + sum(waited_s))
    assert run(INSTANCE, lambda _: np.zeros(9), env_class=Slow, time_limit_s=50).seconds < 50
    assert len(waited_s) == 4


@pytest.mark.parametrize("keywords", [{"harvest": 1.0}, {"devices": 3}, {"episode": -1}])
def test_solve_takes_only_the_variants_own_settings(keywords):
    with pytest.raises(BadInput, match=next(iter(keywords))):
        solve(INSTANCE, "aea", env_class=HARVESTING, **keywords)


@pytest.mark.parametrize("env_class", [None, Unchanged])
def test_the_shield_is_marked_where_it_changed_the_action(env_class):
    # Devices 0 and 1 send for 6.25 ms at full power, and device 2 falls due in the last slot.
    easy = INSTANCE.replace(accuracy=0, energy_j=1)
    action = np.array([1, 0.5, -1, 1, 1, 1, -0.5, -0.5, -0.5])
    made = run(easy, lambda observation: action, shield=True, env_class=env_class)
    assert np.argwhere(made.shielded).tolist() == [[3, 1], [3, 2]]
    sent_s = made.plan.bits[0, 0] / rate(easy.max_power_w[0], easy.gain[0, 0])
    assert sent_s == pytest.approx(0.00625)
    assert run(easy, lambda observation: action, env_class=env_class).shielded is None


@pytest.mark.parametrize("name", ODD)
def test_a_safe_plan_has_no_marks_on_any_instance(name):
    instance = ODD[name].replace(accuracy=0, beta=0, min_update=0)
    idle = -np.ones(3 * instance.devices)
    assert not run(instance, lambda observation: idle, shield=True).shielded.any()


def test_a_method_with_a_size_limit_is_refused_before_it_plays(pool):
    long = dt_gym.draw(seed=0, slots=120)
    with pytest.raises(BadInput, match="past the limit") as raised:
        make_player("convex_mpc", PlayOptions(), pool).attempt(long)
    assert methods_traceback(raised.value) is None
