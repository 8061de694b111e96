import itertools

import numpy as np
import pytest
from cases import MAX_POWER_W, NOISE_W, REFERENCE, chance, rate, reference_instance
from dt_baselines.single_device import cheapest_chain, power_for_energy, upload_airtimes
from scipy.optimize import brentq

import dt_gym


@pytest.mark.parametrize("gain", [6e-11, 1e-10, 1e-7])
def test_the_closed_form_matches_a_root_finder(gain):
    root = brentq(lambda p: p * 2e5 / rate(p, gain) - 1e-5, 1e-12, 10, xtol=1e-18)
    assert power_for_energy(*np.array([1e-5, 2e5, gain / NOISE_W]), 1e6) == pytest.approx(root)


def test_too_little_energy_gives_no_power():
    assert power_for_energy(*np.array([1e-12, 2e5, 1e-12 / NOISE_W]), 1e6) == 0


def test_an_upload_carries_what_accuracy_needs_until_the_next():
    table = upload_airtimes(dt_gym.Instance(gain=[[1e-9]] * 6, energy_j=1))
    goodput = rate(MAX_POWER_W, 1e-9) * chance(MAX_POWER_W, 1e-9)
    assert table[1, 4] == pytest.approx(3 * 0.6**2.5 * 3e5 / goodput)
    assert table[1, 6] == table[0, 4] == np.inf  # past the window; past the backlog


@pytest.mark.parametrize("seed", range(5))
def test_the_chain_matches_enumeration(seed):
    instance = dt_gym.draw(seed=seed, devices=1, slots=8, area_m=100)
    table = upload_airtimes(instance)

    def cost(uploads):
        return sum(table[q, r] for q, r in itertools.pairwise([*uploads, 8]))

    chains = ([0, *rest] for n in range(8) for rest in itertools.combinations(range(1, 8), n))
    assert cost(np.flatnonzero(cheapest_chain(instance))) == pytest.approx(min(map(cost, chains)))


@pytest.mark.parametrize(
    "changes", [{}, {"tau": 4, "beta": 0.5}, {"tau": 20}, {"arrival_bits": [[0]] * 5 + [[3e5]] * 5}]
)
def test_plans_are_near_the_bound(changes):
    instance = reference_instance("one_device").replace(**changes)
    verdict = dt_gym.check(instance, dt_gym.solve(instance, "single_device"))
    assert verdict.feasible
    assert verdict.delay_s < 1.1 * (
        dt_gym.lower_bound(instance) if changes else REFERENCE["one_device"]["bound_s"]
    )


def test_more_devices_are_refused():
    with pytest.raises(dt_gym.BadInput, match="use alternating or priced"):
        dt_gym.solve(reference_instance("tiny"), "single_device")
