"""What large instances get, tried on small ones so that the simplex can judge it."""

import os
import signal
import threading

import numpy as np
import pytest
from cases import ODD, PAPER, reference_instance
from dt_baselines.exact import integer_programme

import dt_gym
from dt_gym import check, draw, lower_bound
from dt_gym.optimum import progress
from dt_gym.optimum.bound import GAP
from dt_gym.optimum.curves import chords, tangents
from dt_gym.optimum.highs import Deadline
from dt_gym.optimum.programme import Programme
from dt_gym.optimum.regular import Scheduler
from dt_gym.optimum.relaxation import Relaxation

CASES = ODD | {
    "lossy": draw("lossy", 1),
    "bursty updates": draw("fresh", 2, arrivals="bursty"),
    "one slot": draw(seed=1, slots=1),
    "one device": draw(seed=1, devices=1),
    "narrow": draw(seed=1, devices=2, slots=110, blocks=1, energy_j=1e-3),
    "long windows": draw(seed=1, slots=25, tau=11, beta=0.2, energy_j=3e-4),
    "endless slots": PAPER.replace(slot_s=1e6),
}


@pytest.fixture
def as_if_large(monkeypatch):
    def switch():
        for module in ("dt_gym.optimum.bound", "dt_baselines.priced"):
            monkeypatch.setattr(f"{module}.COLD_SIMPLEX_SIZE", 0)
        for module in ("alternating.algorithm", "alternating.power", "mpc"):
            monkeypatch.setattr(f"dt_baselines.{module}.WARM_SIMPLEX_SIZE", 0)
        monkeypatch.setattr("dt_gym.optimum.programme.FEW_DEVICES", 0)
        monkeypatch.setattr(Programme.__init__, "__defaults__", (None, 1e-5, 0))

    return switch


@pytest.mark.parametrize("name", CASES)
def test_the_bound_is_just_below_the_simplexs(name, as_if_large):
    simplex_s = lower_bound(CASES[name])
    as_if_large()
    assert simplex_s * (1 - 1.1 * GAP) <= lower_bound(CASES[name]) <= simplex_s * (1 + 1e-7)


@pytest.mark.parametrize("gap", [0.5, 0.05])
def test_an_early_stop_is_still_a_bound(gap):
    relaxation = Relaxation(PAPER, tangents(PAPER), gap, simplex_size=0)
    unconverged_s = relaxation.solve(Deadline()).delay_s
    assert 0 < relaxation.lp.proven * relaxation.unit_s < lower_bound(PAPER) < unconverged_s


@pytest.mark.parametrize(
    ("instance", "cause"),
    [
        (reference_instance("infeasible_accuracy"), "out of reach in slot 1 "),
        (reference_instance("infeasible_energy"), "raise energy_j"),
        (ODD["no channel"].replace(min_update=0.1), "min_update is out of reach"),
        (dt_gym.Instance(gain=[[1e-9], [0], [0], [0], [0]]), "slot 4 of 5"),
    ],
)
def test_both_solvers_name_the_same_cause(instance, cause, as_if_large):
    for _ in range(2):
        with pytest.raises(dt_gym.Infeasible, match=cause):
            lower_bound(instance)
        as_if_large()


def test_a_stall_is_no_proof_of_anything(as_if_large, monkeypatch):
    as_if_large()
    monkeypatch.setattr("dt_gym.optimum.interior.MAX_STEPS", 3)
    with pytest.raises(dt_gym.SolverFailed, match="stalled"):
        lower_bound(PAPER)


def test_a_schedule_gets_the_simplexs_plan_also_after_its_corners_move():
    scheduled, delays_s = dt_gym.solve(PAPER, "priced").scheduled, []
    for simplex_size in (np.inf, 0):
        programme = Programme(PAPER, chords(PAPER), simplex_size=simplex_size)
        programme.solve(Deadline())
        programme.move_corners(chords(PAPER.replace(max_power_dbm=-3)))
        verdict = check(PAPER, programme.solve(Deadline(), scheduled).plan(PAPER, scheduled))
        assert verdict.feasible
        delays_s.append(verdict.delay_s)
    assert delays_s[1] == pytest.approx(delays_s[0], rel=3e-4)


@pytest.mark.parametrize(
    ("method", "name"),
    [("priced", name) for name in ODD]
    + [("alternating", name) for name in ("late data", "no channel", "updates", "no data")],
)
def test_planners_stay_near_the_bound(method, name, as_if_large):
    bound_s = lower_bound(ODD[name])
    as_if_large()
    verdict = check(ODD[name], dt_gym.solve(ODD[name], method))
    assert verdict.feasible
    assert verdict.delay_s <= 1.15 * bound_s


def test_mpc_with_a_short_horizon_shares_out_its_energy(monkeypatch):
    monkeypatch.setattr("dt_baselines.mpc.WARM_SIMPLEX_SIZE", 0)
    monkeypatch.setattr("dt_baselines.mpc.LARGE_HORIZON", 0)
    instance = draw("frugal", 1, slots=24, energy_j=5e-5)
    verdict = check(instance, dt_gym.solve(instance, "mpc"))
    assert verdict.feasible
    assert verdict.delay_s < 1.15 * lower_bound(instance)


def test_a_schedule_rounded_in_part_is_regular_and_near_the_best(monkeypatch):
    limits = draw(devices=12, slots=40, blocks=4)
    worths = np.random.default_rng(0).random((6, 40, 12))
    best = [worth[Scheduler(limits).best(worth, Deadline())].sum() for worth in worths]
    monkeypatch.setattr("dt_gym.optimum.regular._EXACT_SIZE", 0)
    scheduler = Scheduler(limits)
    for worth, most in zip(worths, best, strict=True):
        x = scheduler.best(worth, Deadline())
        assert check(limits.replace(accuracy=0), dt_gym.Plan(x, 0 * worth, 0 * worth)).feasible
        assert worth[x].sum() > 0.98 * most


def test_priced_beats_its_target_on_a_city():
    instance = draw("city", 1)
    assert check(instance, dt_gym.solve(instance, "priced")).delay_s < 1.02 * lower_bound(instance)


def test_exact_says_at_once_that_it_cannot_branch(monkeypatch, capsys):
    monkeypatch.setattr("dt_baselines.exact.MAX_SEARCH_SIZE", 99)
    made = dt_gym.run(PAPER, "exact", time_limit_s=60)
    assert "cannot branch past 99 device-slots" in capsys.readouterr().err
    assert (made.plan, made.report["proven_gap"]) == (dt_gym.solve(PAPER, "priced"), None)


@pytest.mark.parametrize(("slots", "limit_s", "said"), [(9, None, 1), (10, None, 0), (9, 5, 0)])
def test_a_planner_warns_of_many_slots(monkeypatch, capsys, slots, limit_s, said):
    monkeypatch.setattr("dt_baselines.planner.MANY_SLOTS", slots)
    dt_gym.run(PAPER, "priced", time_limit_s=limit_s)
    assert capsys.readouterr().err.count("planning 10 slots may not end") == said


def test_ctrl_c_reaches_python_while_highs_runs():
    lp = integer_programme(draw("crowded", 0)).lp
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        lp.run(Deadline(3600))
    for thread in threading.enumerate():
        if thread.name.startswith("highs"):
            thread.join(60)
            assert not thread.is_alive()


def test_a_long_solve_shows_signs_of_life(monkeypatch):
    notes, noted = [], threading.Event()
    monkeypatch.setattr(progress, "EVERY_S", 0.001)
    monkeypatch.setattr(progress, "note", lambda text: (notes.append(text), noted.set()))
    with progress.ticking("planning", lambda: "best delay 1 s"):
        assert noted.wait(60)
    assert notes[0].startswith("planning: ")
    assert notes[0].endswith(" s so far, best delay 1 s")
