import pytest

import dt_gym
from dt_gym.benchmark.leaderboard import shipped_file, verify
from dt_gym.benchmark.suites import SIZES, frozen_suite
from dt_gym.methods.registry import BUILT_IN
from dt_gym.model.settings import scenario_settings

RELEASED = {
    "paper": "bcd724956e22be6c33fa380d78338feb27c80277c2733e673307a5f812309df5",
    "crowded": "cc97854b8e096d4750578db9c646b4d64b9969c8d6f4ba4290220a2b5aa4b4bf",
    "frugal": "2f6192e35641f78bd230e4372b2d4f6081714ca04d11a54d9ef3b6c0a3f9655a",
    "lossy": "1982b0933039142f74d6b8251bb1fe17421e4efbe65988b14048a6c7513f5e33",
    "long": "ee5e4265cd4f8a0cca2d26cf3fa9835daee4dcfdf7ef220832a00485e318b520",
    "city": "30a246c6b2d3dbbc3e83bb0a8d1bb77019bb5fa424ba5daaa05d0d593c929209",
}


@pytest.mark.parametrize("name", SIZES)
def test_a_suite_is_frozen_and_matches_its_scenario(name):
    suite, settings = frozen_suite(name), scenario_settings(name)
    assert (suite.version, suite.hash, len(suite.instances)) == (1, RELEASED[name], SIZES[name])
    first = suite.instances[0]
    assert first.gain.shape == (settings.slots, settings.devices)
    assert (first.blocks, first.energy_j[0]) == (settings.blocks, settings.energy_j[0])
    assert dt_gym.lower_bound(first) == pytest.approx(suite.bounds_s[0], rel=1e-5)


@pytest.mark.parametrize("name", SIZES)
def test_every_instance_has_a_feasible_plan(name):
    episodes = verify(shipped_file(name, "priced")).result.episodes
    for instance, episode in zip(frozen_suite(name).instances, episodes, strict=True):
        assert dt_gym.check(instance.replace(loss_draws=None), episode.plan).feasible


@pytest.mark.parametrize("method", [m for m in BUILT_IN if m not in ("single_device", "exact")])
def test_shipped_results_can_be_made_again(method):
    assert all(shipped_file(name, method).exists() for name in SIZES)
    shipped = [s.score for s in verify(shipped_file("paper", method)).scores[:6]]
    # Another solver release may break ties differently, and so take another path.
    assert dt_gym.evaluate(method, episodes=6).score == pytest.approx(sum(shipped) / 6, abs=0.02)
