from pathlib import Path

import numpy as np
import pytest

import dt_gym
from dt_gym import BadInput, solve

LOSSY = dt_gym.draw("lossy", 0)


def test_a_planner_never_sees_the_luck():
    class Spy:
        def plan(self, instance):
            self.seen = instance
            return solve(instance, "priced")

    solve(LOSSY, spy := Spy())
    assert spy.seen == LOSSY.replace(loss_draws=None)


def test_a_slot_is_a_copy_of_the_present():
    class Spy:
        def reset(self):
            self.slots = []

        def act(self, slot):
            self.slots.append(slot.model_copy(deep=True))
            assert slot.gain.base is None
            slot.backlog_bits[:] = 0
            return np.arange(10) == slot.index, np.zeros(10), np.zeros(10)

    solve(LOSSY, spy := Spy())
    third = spy.slots[2]
    assert np.array_equal(third.gain, LOSSY.gain[2])
    assert np.array_equal(third.scheduled, np.eye(10)[:2])
    assert third.backlog_bits == pytest.approx(9e5)
    assert third.needed_bits == pytest.approx(0.6**2.5 * 9e6)
    assert (third.slots, third.devices, third.sampled_loss) == (10, 10, True)


def test_a_recurrent_model_gets_its_state_back_within_an_episode():
    class Recurrent:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            states.append((state, episode_start.tolist()))
            return np.zeros(30), (state or 0) + 1

    states, model = [], Recurrent()
    solve(LOSSY, model)
    solve(LOSSY, model)
    assert states == [(None, [True]), *((n, [False]) for n in range(1, 10))] * 2


@pytest.mark.parametrize("target", ["my_policy.py:act", "my_policy:act", "my_policy:Policy"])
def test_methods_are_found_from_the_current_folder(target):
    Path("my_policy.py").write_text(
        "def act(observation): return [0] * 30\nclass Policy:\n    __call__ = staticmethod(act)"
    )
    assert solve(LOSSY, target) == solve(LOSSY, lambda observation: np.zeros(30))


def test_another_package_registers_a_method(monkeypatch, tmp_path):
    (info := tmp_path / "other-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: other\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[dt_gym.methods]\nidle = other_package:idle\n")
    Path("other_package.py").write_text("def idle(observation): return [-1] * 30")
    monkeypatch.syspath_prepend(tmp_path)
    assert not solve(LOSSY, "idle").scheduled.any()


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("alternatng", "did you mean 'alternating'"),
        ("none.py:act", "no such file"),
        ("no_such_module:act", "ModuleNotFoundError"),
        ("math:sqrtt", "did you mean 'sqrt'"),
        ("math:pi", "not a method"),
        (".", "no run.json"),
    ],
)
def test_a_method_that_cannot_be_found(method, message):
    with pytest.raises(BadInput, match=message):
        solve(LOSSY, method)


@pytest.mark.parametrize("error", [dt_gym.SolverFailed, FloatingPointError])
def test_a_policy_plays_when_the_bound_fails(error, monkeypatch, capsys):
    def failing(*_):
        raise error("no convergence")

    monkeypatch.setattr("dt_gym.optimum.bound.try_bound", failing)
    assert dt_gym.check(LOSSY, solve(LOSSY, "pretrained")).feasible
    assert not solve(LOSSY, lambda observation: -np.ones(30)).scheduled.any()
    assert "no lower bound" in capsys.readouterr().err
