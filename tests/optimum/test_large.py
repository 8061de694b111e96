"""What large instances get, tried on small ones so that the simplex can judge it."""

import os
import signal
import threading
from contextlib import suppress

import numpy as np
import pytest
from cases import ODD, PAPER, reference_instance
from dt_baselines.exact import integer_programme
from dt_baselines.priced import Priced
from scipy import sparse
from wide_ranges import wide_draw

import dt_gym
from dt_gym import check, draw, lower_bound
from dt_gym.optimum import deadline
from dt_gym.optimum.bound import GAP, _energy_looks_ample
from dt_gym.optimum.curves import chords, tangents
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.highs import Lp, Status
from dt_gym.optimum.interior_point.by_slot import BySlot
from dt_gym.optimum.interior_point.solver import InteriorPointLp, _dual_value
from dt_gym.optimum.programme import Programme
from dt_gym.optimum.regular import Scheduler
from dt_gym.optimum.relaxation import Relaxation

MANY = {"devices": 55, "blocks": 22, "slots": 20, "energy_j": 2e-4}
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


def bound_or_cause(instance):
    try:
        return lower_bound(instance), None
    except dt_gym.Infeasible as error:
        return np.inf, str(error)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_over_wide_ranges_the_bound_is_the_simplexs_and_no_plan_beats_it(
    seed, as_if_large, monkeypatch
):
    instance = wide_draw(seed, devices=1 + seed % 7, slots=1 + seed % 9)
    simplex_s, cause = bound_or_cause(instance)
    delay_s = np.inf
    with suppress(dt_gym.Infeasible, dt_gym.NoPlanFound):
        delay_s = check(instance, Priced().plan(instance, first=True)).delay_s
    as_if_large()
    monkeypatch.delattr(InteriorPointLp, "for_highs")  # Our own solver must do it.
    assert bound_or_cause(instance) == (pytest.approx(simplex_s, rel=1e-3), cause)
    assert lower_bound(instance) * (1 - 1e-4) <= delay_s if cause is None else delay_s == np.inf


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("settings", "simplex_s"),
    [
        ({"arrival_bits": 256}, 0.000247766),
        ({"arrival_bits": [256] * 45 + [1e6] * 10, "accuracy": 0.5}, 0.442442),
        ({"blocks": 55, "accuracy": 1, "slot_s": 5, "energy_j": 1}, np.inf),
    ],
)
def test_small_packets_and_mixed_loads_on_many_devices(settings, simplex_s):
    assert bound_or_cause(draw(seed=0, **MANY | settings))[0] == pytest.approx(simplex_s, rel=2e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "value"),
    [("solver.MAX_STEPS", 3), ("steps._TO_BOUNDARY", 9), ("solver._MAX_ENTRIES", 0)],
)
def test_highs_takes_over_when_our_solver_gives_up(name, value, as_if_large, monkeypatch):
    simplex_s = lower_bound(PAPER)
    as_if_large()
    monkeypatch.setattr(f"dt_gym.optimum.interior_point.{name}", value)
    assert lower_bound(PAPER) == pytest.approx(simplex_s, rel=1e-6)


def test_solver_failed_is_for_when_highs_gives_up_too(as_if_large, monkeypatch):
    as_if_large()
    monkeypatch.setattr("dt_gym.optimum.interior_point.solver.MAX_STEPS", 3)
    monkeypatch.setattr(Lp, "run", lambda *_: Status.kUnknown)
    with pytest.raises(dt_gym.SolverFailed, match="HiGHS stopped"):
        lower_bound(PAPER)


def test_prices_that_ran_away_prove_nothing():
    # Minimise x where x = 0.1 and 3x = 0.3, which in floating point disagree by 1e-17.
    matrix, target, one = sparse.csc_array([[1.0], [3.0]]), np.array([0.1, 0.1 * 3]), np.ones(1)
    assert _dual_value(matrix, target, one, one, np.array([1.0, 0])) == pytest.approx(0.1)
    assert _dual_value(matrix, target, one, one, np.array([-3, 1]) * 2.0**70) <= 0.1


def test_a_budget_that_only_looks_ample_still_binds(as_if_large):
    # The poor channel must carry its own bits, which takes far longer than the others would.
    gain = [[1e-5] * 9 + [2e-10]] * 3
    instance = dt_gym.Instance(gain=gain, arrival_bits=3e4, accuracy=1, blocks=10, energy_j=1.3e-5)
    simplex_s = lower_bound(instance)
    assert _energy_looks_ample(instance, tangents(instance))
    assert simplex_s > 1.05 * lower_bound(instance.replace(energy_j=1))
    as_if_large()
    assert lower_bound(instance) == pytest.approx(simplex_s, rel=2 * GAP)


@pytest.mark.parametrize("seed", range(3))
def test_elimination_by_slot_solves_the_normal_equations(seed):
    rng = np.random.default_rng(seed)
    own = sparse.random_array((40, 60), density=0.05, rng=rng)
    matrix = sparse.hstack(
        [own.tocsc()[:, np.flatnonzero(own.sum(axis=0))], sparse.eye_array(40)], "csc"
    )
    theta, right = rng.uniform(0.1, 10, matrix.shape[1]), rng.normal(size=40)
    solve = BySlot(matrix, rng.integers(-1, 3, 40), rng.integers(0, 8, 40)).factorise(theta)
    dense = matrix.toarray()
    assert solve(right) == pytest.approx(np.linalg.solve(dense * theta @ dense.T, right))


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


@pytest.mark.parametrize(
    "settings",
    [{"tau": 3}, {"tau": 5, "beta": 0.4, "blocks": 2}, {"min_update": 0.25}, {"tau": 10**9}],
)
def test_a_schedule_made_in_pieces_is_regular_and_near_the_best(settings, monkeypatch):
    limits = draw(**{"devices": 6, "slots": 73, "blocks": 3} | settings)
    worth, cost = np.random.default_rng(0).random((2, 73, 6))

    def total():
        scheduler = Scheduler(limits)
        x = scheduler.best(worth, Deadline(), cost)
        for schedule in x, scheduler.visits:
            plan = dt_gym.Plan(schedule, 0 * worth, 0 * worth)
            assert check(limits.replace(accuracy=0, min_update=0), plan).feasible
        return worth[x].sum() - bool(limits.min_update) * cost[scheduler.visits].sum()

    best = total()
    monkeypatch.setattr("dt_gym.optimum.regular._PIECE_SLOTS", 12)
    assert total() > 0.9 * best


@pytest.mark.parametrize(
    "settings",
    [MANY | {"max_power_dbm": 46}, {"slots": 120, "energy_j": 1e-3, "max_power_dbm": 100}],
)
def test_priced_is_near_the_bound_on_large_instances(settings):
    instance = draw(seed=0, **settings)
    assert check(instance, dt_gym.solve(instance, "priced")).delay_s < 1.02 * lower_bound(instance)


def test_exact_says_at_once_that_it_cannot_branch(monkeypatch, capsys):
    monkeypatch.setattr("dt_baselines.exact.MAX_SEARCH_SIZE", 99)
    made = dt_gym.run(PAPER, "exact", time_limit_s=60)
    assert "cannot branch past 99 device-slots" in capsys.readouterr().err
    assert (made.plan, made.report["proven_gap"]) == (dt_gym.solve(PAPER, "priced"), None)


def test_ctrl_c_reaches_python_while_highs_runs(request):
    # A shell's background job ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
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
    monkeypatch.setattr(deadline, "EVERY_S", 0.001)
    monkeypatch.setattr(deadline, "note", lambda text: (notes.append(text), noted.set()))
    with deadline.ticking("planning", lambda: "best delay 1 s"):
        assert noted.wait(60)
    assert notes[0].startswith("planning: ")
    assert notes[0].endswith(" s so far, best delay 1 s")
