import pytest

import dt_gym
from dt_gym.benchmark.suites import SIZES, frozen_suite
from dt_gym.benchmark.verification import shipped_file, verify
from dt_gym.methods.registry import BUILT_IN
from dt_gym.model.settings import scenario_settings
from dt_gym.optimum.bound import GAP

RELEASED = {
    "paper": "704b4d4eec90a16677067c238cec6ca632409de11cd3dffa765085e55e27c090",
    "crowded": "3d2dd5317a1b4982ae25a1362015fb88c63d2b0c3a6fff53edbf6c7b885bb0cc",
    "frugal": "214575c4d7083bee6948ad9eb12960c5cabc72891e4f27571f43a3e31e0e5acd",
    "lossy": "e0b1f2c9a4d4bef30b88496ae0e255eaec41a6377eb538d3a814bd2cf7a198e1",
    "long": "9162fa08f6d4e23062fc46cae37e08935480b23cde8062ce8b83287653d7e4ad",
    "city": "4f27721ac8fa28557ac891f2eccdc1a557a728579de67c5a3ce31350714de731",
    "fresh": "c73d09114d4cb93453815992a26f69c9be1ea377fa3f5d7b65b4987ea432804b",
}


@pytest.mark.parametrize("name", SIZES)
def test_a_suite_is_frozen_and_matches_its_scenario(name):
    suite, settings = frozen_suite(name), scenario_settings(name)
    assert (suite.version, suite.hash, len(suite.instances)) == (1, RELEASED[name], SIZES[name])
    first = suite.instances[0]
    assert first.gain.shape == (settings.slots, settings.devices)
    assert (first.blocks, first.energy_j[0]) == (settings.blocks, settings.energy_j[0])
    assert dt_gym.lower_bound(first) == pytest.approx(suite.bounds_s[0], rel=GAP)


@pytest.mark.parametrize("name", SIZES)
def test_every_instance_has_a_feasible_plan(name):
    episodes = verify(shipped_file(name, "priced")).result.episodes
    for instance, episode in zip(frozen_suite(name).instances, episodes, strict=True):
        assert dt_gym.check(instance.replace(loss_draws=None), episode.plan).feasible


NOT_PLAYED = ("single_device", "convex", "convex_mpc", "exact")


@pytest.mark.parametrize("method", [m for m in BUILT_IN if m not in NOT_PLAYED and "_v1" not in m])
def test_shipped_results_can_be_made_again(method):
    assert all(shipped_file(name, method).exists() for name in SIZES)
    shipped = [s.score for s in verify(shipped_file("paper", method)).metrics[:6]]
    # Another solver release may break ties differently, and so take another path.
    assert dt_gym.evaluate(method, episodes=6).score == pytest.approx(sum(shipped) / 6, abs=0.02)
