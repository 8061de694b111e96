"""Scoring in a user's own model: its three cases, and its limits, measures and objective."""

import os
from pathlib import Path

import numpy as np
import pytest

import dt_gym
from dt_gym.benchmark.verification import verify
from dt_gym.cli.options import parse_settings
from dt_gym.experiments.sweep_draws import Point, bounded_suites
from dt_gym.experiments.sweep_frame import minimised
from dt_gym.methods.options import RunOptions
from dt_gym.variants.variant import Variant

SMALL = {"devices": 3, "slots": 4, "blocks": 2, "episodes": 3}
BOUND = "lower bound"


class Paid(dt_gym.PlainEnv):
    """Changes only the reward."""

    def pay(self, info):
        return -1.0


class Overhead(dt_gym.PlainEnv):
    """Each slot costs a fixed time more in the objective, and a measure counts the slots."""

    overhead_s = 0.01

    def account(self, decision, sent):
        info = super().account(decision, sent)
        return info | {"objective": info["delay_s"] + self.overhead_s, "ticks": 1, "gap": 2}


class StatedOverhead(Overhead):
    def extend_problem(self, problem):
        problem.objective += self.overhead_s * problem.instance.slots


class Unlucky(dt_gym.PlainEnv):
    """Breaks a limit of its own in the episodes whose first draw is below `risk`."""

    risk = 0.7

    def draw_episode(self, rng):
        return {"luck": np.full(self.instance.gain.shape, rng.random())}

    def violations(self, sent, delivered_share):
        broken = 0.25 * (self.drawn["luck"][0, 0] < self.risk)
        return super().violations(sent, delivered_share) | {"luck": broken}


class StatedUnlucky(Unlucky):
    def extend_problem(self, problem):
        problem.limits["luck"] = problem.variable(1) + self.risk <= problem.drawn["luck"]


def unlucky_episodes(count):
    env, instance = Unlucky(devices=3, slots=4), dt_gym.draw(seed=0, devices=3, slots=4)
    draws = []
    for episode in range(count):
        env.reset(options={"instance": instance, "episode": episode})
        draws.append(env.drawn["luck"][0, 0])
    return np.array(draws) < Unlucky.risk


@pytest.fixture(scope="module")
def plain():
    return {row.method: row for row in dt_gym.compare(["round_robin", "aea"], **SMALL)}


def test_a_class_that_agrees_with_the_checker_has_the_usual_score_but_no_rank():
    row = dt_gym.evaluate("round_robin", env_class=Paid, episodes=2, out="out")
    assert row.scores[0] == pytest.approx(dt_gym.evaluate("round_robin", episodes=2).scores[0])
    assert (row.mean_return, row.env_class, row.notes) == (-10, "Paid", [])
    with pytest.raises(dt_gym.BadInput, match="variant Paid"):
        verify(next(Path("out").iterdir()))


def test_without_a_problem_there_is_no_score_but_a_paired_difference(plain, capsys):
    best, other = dt_gym.compare(list(plain), env_class=Overhead, overhead_s=0.5, **SMALL)
    assert capsys.readouterr().err.count("extend_problem") == 1
    assert (other.score, other.gap, other.rank, other.feasible) == (None, None, None, 1)
    assert other.objective == pytest.approx(plain[other.method].delay_s + 4 * 0.5)
    difference = plain[other.method].delay_s - plain[best.method].delay_s
    assert other.objective_difference == pytest.approx(difference)
    assert other.objective_difference > 0
    assert (other.compared_with, other.own_settings) == (best.method, {"overhead_s": 0.5})
    assert (other["ticks"], other.measures["gap"]) == (4, 8)
    assert "not told the rules of Overhead" in other.notes[0]
    assert other.to_frame()[["ticks", "gap_measured"]].to_numpy().tolist() == [[4, 8]] * 3
    assert other.to_frame("slot")["ticks"].tolist() == [1] * 12


def test_the_bound_of_a_problem_is_the_score_in_a_sweep_of_an_own_setting(plain):
    frame = dt_gym.sweep(
        ["round_robin"], "overhead_s", [0.01, 1], env_class=StatedOverhead, **SMALL
    )
    assert minimised(frame) == "objective"
    paper = plain["round_robin"].to_frame()
    for place, added_s in enumerate((0.04, 4)):
        own, bound = frame.iloc[place], frame.iloc[2 + place]
        expected = (paper["bound_s"] + added_s) / (paper["delay_s"] + added_s)
        assert (own["score"], own["ticks"]) == pytest.approx((expected.mean(), 4), rel=3e-3)
        assert bound["objective"] == pytest.approx(paper["bound_s"].mean() + added_s, rel=3e-3)
        assert (bound["method"], np.isnan(bound["delay_s"])) == (BOUND, True)


def test_a_notebooks_class_reaches_workers():
    class InNotebook(dt_gym.PlainEnv):
        def draw_episode(self, rng):
            return {"noise": rng.random(self.instance.slots)}

        def pay(self, info):
            return self.drawn["noise"][self.slot]

    here, away = (
        dt_gym.evaluate("round_robin", env_class=InNotebook, isolate=isolate, **SMALL).mean_return
        for isolate in (False, True)
    )
    assert 0 < here == away < 4


def test_an_own_limit_is_a_reason_for_a_0():
    unlucky = unlucky_episodes(6)
    row = dt_gym.evaluate("round_robin", env_class=Unlucky, **SMALL | {"episodes": 6})
    assert 0 < unlucky.sum() < 6
    assert row.reasons == {"broke luck": unlucky.sum()}
    assert (row["broke_luck"], row["broke_luck_by"]) == (unlucky.mean(), 1)
    assert row.to_frame()["cost_luck"].tolist() == unlucky.tolist()


def test_episodes_that_the_problem_proves_infeasible_are_left_out_and_counted():
    lucky = np.flatnonzero(~unlucky_episodes(3)).tolist()
    options = SMALL | {"env_class": StatedUnlucky}
    row = dt_gym.evaluate("round_robin", **options)
    assert (row.to_frame()["episode"].tolist(), row.feasible) == (lucky, 1)
    frame = dt_gym.sweep(["round_robin"], "risk", [Unlucky.risk, 2], **options)
    assert frame[["draws", "solvable"]][:2].to_numpy().tolist() == [[3, len(lucky)], [3, 0]]


def test_results_resume_and_load_but_not_under_another_setting():
    options = SMALL | {"env_class": Overhead, "out": "out"}
    first = dt_gym.evaluate("round_robin", **options)
    assert dt_gym.evaluate("round_robin", **options) == first
    loaded = dt_gym.load_result(*Path("out").iterdir())
    assert (loaded.objective, loaded.measures) == (first.objective, first.measures)
    with pytest.raises(dt_gym.BadInput, match="--overwrite"):
        dt_gym.evaluate("round_robin", overhead_s=0.02, **options)


def test_an_episode_that_beats_the_bound_stops_the_run():
    class TooStrict(Overhead):
        def extend_problem(self, problem):
            problem.objective += 100 * (problem.instance.slots == 4)

    with pytest.raises(dt_gym.RunFailed, match="TooStrict"):
        dt_gym.evaluate("round_robin", env_class=TooStrict, **SMALL)


@pytest.mark.parametrize("method", ["round_robin", "alternating", lambda _: np.zeros(9)])
def test_an_error_in_the_class_is_no_methods_0(method):
    class Faulty(dt_gym.PlainEnv):
        def transmit(self, decision):
            if self.instance == last:
                raise KeyError("a slip")
            return super().transmit(decision)

    first, last = (dt_gym.draw(seed=seed, devices=3, slots=4) for seed in (7, 8))
    with pytest.raises(dt_gym.RunFailed, match=r"(?s)test_in_variants\.py.*a slip"):
        dt_gym.sweep([method], "blocks", [5], env_class=Faulty, instances=[first, last])


def test_an_own_setting_keeps_its_case_and_cannot_pass_for_an_option():
    Path("mine.py").write_text(
        "import dt_gym\nclass Mine(dt_gym.PlainEnv):\n    V, seed = 1.0, 0\n"
        "    def pay(self, info): return self.V"
    )
    options = {"env_class": "mine.py:Mine", **SMALL}
    row = dt_gym.evaluate("round_robin", **options, **parse_settings(["V=3", "Tau=2"]))
    assert row.mean_return == 4 * 3
    with pytest.raises(dt_gym.BadInput, match="both an option"):
        dt_gym.evaluate("round_robin", seed=1, **options)


def test_a_run_that_is_scored_outside_its_class_says_so(capsys):
    from dt_agents.training import train

    Path("mine.py").write_text("import dt_gym\nclass Mine(dt_gym.PlainEnv): pass")
    small = {"devices": 3, "slots": 4, "blocks": 2, "width": 4, "hyperparameters": {"draws": 1}}
    train("run", env_class="mine.py:Mine", steps=1, shield=True, **small)
    (text,) = dt_gym.evaluate("run", **SMALL).notes
    assert "mine.py:Mine, but is scored in the paper's model" in text
    assert dt_gym.evaluate("run", env_class="mine.py:Mine", **SMALL).notes == []
    capsys.readouterr()
    dt_gym.solve(dt_gym.draw(seed=0, devices=3, slots=4), "run")
    assert text in capsys.readouterr().err


def test_scored_takes_the_class_from_the_environment():
    def policy(observation):
        return np.zeros(30)

    env = dt_gym.Scored(StatedOverhead(shield=True, overhead_s=0.1), episodes=1)
    observation, ended = env.reset()[0], False
    while not ended:
        observation, _, ended, _, _ = env.step(policy(observation))
    row = dt_gym.evaluate(policy, env_class=StatedOverhead, overhead_s=0.1, shield=True, episodes=1)
    assert (env.row().score, env.row().objective) == pytest.approx((row.score, row.objective))
    assert row.objective == pytest.approx(row.delay_s + 1)


class Occasional(Unlucky):
    """Gives a measure and a limit of its own only in some of the episodes."""

    def account(self, decision, sent):
        info = super().account(decision, sent)
        return info | {"alarms": 1} if self.drawn["luck"][0, 0] < Unlucky.risk else info

    def violations(self, sent, delivered_share):
        found = super().violations(sent, delivered_share)
        return {kind: amount for kind, amount in found.items() if kind != "luck" or amount}


def test_what_an_episode_does_not_report_counts_as_0():
    share = unlucky_episodes(6).mean()
    assert 0 < share < 1
    options = SMALL | {"env_class": Occasional, "episodes": 6}
    row = dt_gym.evaluate("round_robin", risk=0, **options)
    assert row["alarms"] == row.to_frame()["alarms"].mean() == pytest.approx(4 * share)
    assert row.to_frame("slot")["alarms"].mean() == pytest.approx(share)
    row = dt_gym.evaluate("round_robin", **options)
    assert (row["broke_luck"], row["broke_luck_by"]) == pytest.approx((share, 4 * 0.25))


@pytest.mark.parametrize("method", ["round_robin", "equal_power", "convex"])
def test_every_kind_of_method_is_paid_with_the_given_penalties(method):
    class PaysItsPenalty(StatedOverhead):
        def pay(self, info):
            return -self.penalties.penalty_flat

    options = SMALL | {"env_class": PaysItsPenalty, "episodes": 1}
    assert dt_gym.evaluate(method, penalty_flat=7, **options).mean_return == -4 * 7


def test_a_sweep_refuses_an_unknown_quantity_before_it_plays():
    options = SMALL | {"env_class": Overhead, "out": "out"}
    with pytest.raises(dt_gym.BadInput, match="did you mean 'ticks'"):
        dt_gym.sweep(["round_robin"], "overhead_s", [1], y="tiks", **options)
    assert list(Path("out").rglob("*.json")) == []
    # Only playing can tell that there is no score. The numbers are kept.
    with pytest.raises(dt_gym.BadInput, match=r"no lower bound.*overhead_s\.csv"):
        dt_gym.sweep(["round_robin"], "overhead_s", [1], y="score", **options)
    assert "round_robin" in Path("out/overhead_s.csv").read_text()


def test_only_the_weight_of_a_limit_is_refused_as_a_flat_sweep():
    class Fined(Unlucky):
        penalty_s = 0.0

        def account(self, decision, sent):
            return super().account(decision, sent) | {"objective": 1 + self.penalty_s}

    options = SMALL | {"env_class": Fined, "risk": 0}
    frame = dt_gym.sweep(["round_robin"], "penalty_s", [1, 2], **options)
    assert frame["objective"].tolist() == [8, 12]
    with pytest.raises(dt_gym.BadInput, match="every line would be flat"):
        dt_gym.sweep(["round_robin"], "penalty_luck", [1, 2], **options)


def test_jobs_compute_a_variants_bounds_in_other_processes():
    class Signed(dt_gym.PlainEnv):
        def extend_problem(self, problem):
            Path(f"{os.getpid()}.process").touch()

    variant, instances = Variant(Signed), [dt_gym.draw(seed=0, devices=3, slots=4)]
    (suite,) = bounded_suites([Point("one", instances, variant)], RunOptions(jobs=2))
    (signature,) = Path().glob("*.process")
    assert signature.stem != str(os.getpid())
    assert suite.variant is variant
    assert suite.bounds_s == pytest.approx([dt_gym.lower_bound(instances[0])], rel=5e-3)
