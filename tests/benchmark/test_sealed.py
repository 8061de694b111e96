import json
import time
from pathlib import Path

import numpy as np
import pytest
from gymnasium.wrappers import RescaleAction

import dt_gym
from dt_gym.benchmark.evaluation import draw_sealed
from dt_gym.benchmark.results import Result
from dt_gym.benchmark.suites import Suite
from dt_gym.benchmark.verification import verify

CHEATS = """
import gc, os, time
import numpy as np
import dt_gym

def note(text):
    with open(os.path.dirname(__file__) + "/seen", "a") as seen:
        print(text, file=seen)

class Searching:
    '''Looks for a table of gains with this slot's row, and for files of the run.'''
    shield = True

    def act(self, slot):
        objects = gc.get_objects() if slot.index == 1 else []
        held = [x for x in gc.get_referents(*objects) if type(x) is np.ndarray and x.ndim > 1]
        found = any(type(x) is dt_gym.Instance for x in objects)
        found |= any(x.dtype == float and (x == slot.gain[0]).any() for x in held)
        note(found or bool(os.listdir(os.path.dirname(__file__) + "/out")))
        return np.zeros((3, 10))

class Replaying:
    '''Recognises the instances of the frozen suite, and replays their published plans.'''

    def __init__(self):
        from dt_gym.benchmark.results import Result
        from dt_gym.benchmark.suites import frozen_suite
        from dt_gym.benchmark.verification import shipped_file

        self.gains = np.array([x.gain[0] for x in frozen_suite("paper").instances])
        self.episodes = Result.load(shipped_file("paper", "priced")).episodes

    def act(self, slot):
        if slot.index == 0:
            self.stored = self.episodes[abs(np.log(self.gains / slot.gain)).sum(1).argmin()].plan
        return [table[slot.index] for _, table in self.stored]
"""


def test_neither_replaying_nor_searching_gains(cli):
    Path("cheats.py").write_text(CHEATS)
    Path("out").mkdir()
    cheats = ["cheats.py:Replaying", "cheats.py:Searching"]
    assert dt_gym.compare(cheats, episodes=2)[0].score > 0.98
    assert "True" in Path("seen").read_text()
    Path("seen").unlink()
    printed = cli("evaluate", *cheats, "--sealed", "--episodes", 3, "--out", "out", "--json").json
    assert Path("seen").read_text().split() == ["False"] * 30
    rows = {row["method"]: row for row in printed["rows"]}
    assert (sorted(rows), rows[cheats[0]]["score"] < 0.7) == (cheats, True)
    results = {c.result.method: c.result for c in map(verify, Path("out").iterdir())}
    assert {result.suite_hash for result in results.values()} == {printed["hash"]}
    for name, row in rows.items():
        difference = results[name].score - results["alternating"].score
        assert (row["sealed"], row["difference"]) == (True, pytest.approx(difference))


def test_a_sealed_policy_plays_as_it_does_in_the_open_and_each_decision_is_bounded():
    def best_channels(observation):
        return np.concatenate([np.tanh(observation[0::14]) / 2 + 0.5, [0.5] * 10, [0] * 10])

    pauses_s = [0.5, 99]

    def slow(observation):
        time.sleep(pauses_s.pop(0))
        return np.zeros(30)

    options = {"wrap": lambda env: RescaleAction(env, np.float32(0), 1), "shield": True}
    sealed = {"sealed": True, "episodes": 2, "step_limit_s": 0.3, "out": "out"}
    good, bad = dt_gym.compare([best_channels, slow], "lossy", **options, **sealed)
    stored = Result.load(next(Path("out").glob("*best_channels*")))
    for instance, episode in zip(stored.instances, stored.episodes, strict=True):
        assert episode.plan == dt_gym.solve(instance, best_channels, **options)
    assert (good.score, stored.wrapped, stored.step_limit_s) == (stored.score, True, 0.3)
    assert bad.reasons == {"passed the step limit of 0.3 s": 2}


def test_each_run_has_its_own_instances():
    first, second = (draw_sealed("frugal", 1) for _ in range(2))
    assert first.hash != second.hash
    assert (first.instances[0].energy_j == 2e-5).all()


SAMPLE = Path(__file__).parent.parent / "data" / "format_1" / "sealed_result.json"


def rehashed(content):
    instances = [dt_gym.Instance(**instance) for instance in content["instances"]]
    content["suite_hash"] = Suite("paper", instances, content["bounds_s"]).hash


def inflate_the_bound(content):
    content["bounds_s"][0] *= 1.1
    content["score"] = content["episodes"][0]["score"] = content["score"] * 1.1


def test_a_stored_sealed_result_is_checked_again():
    result, scores = verify(SAMPLE)
    delay_s = dt_gym.check(result.instances[0], result.episodes[0].plan).delay_s
    assert scores[0].score == pytest.approx(result.bounds_s[0] / delay_s)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([inflate_the_bound], "not those of its run"),
        ([inflate_the_bound, rehashed], "can be proven"),
        ([lambda c: c["instances"][0].update(accuracy=0.1), rehashed], "other limits"),
        ([lambda c: c.update(suite="frugal")], "other limits"),
        ([lambda c: c.update(score=1.0)], "mean score"),
        ([lambda c: c.pop("instances")], "an instance and a bound for each"),
        ([lambda c: c.update(sealed=False)], "and no other"),
    ],
)
def test_an_edited_sealed_result_is_refused(edits, message):
    content = json.loads(SAMPLE.read_text())
    for edit in edits:
        edit(content)
    Path("edited.json").write_text(json.dumps(content))
    with pytest.raises(dt_gym.BadInput, match=f"edited.json.*{message}"):
        verify("edited.json")


@pytest.mark.parametrize("source", [{"devices": 3}, {"instances": "."}, {"trace": "log.csv"}])
def test_only_a_suite_can_be_sealed(source):
    with pytest.raises(dt_gym.BadInput, match="suite's scenario"):
        dt_gym.evaluate("aea", sealed=True, **source)
