import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import minari
import numpy as np
import pytest
from cases import ROOT
from gymnasium.wrappers import RescaleAction, TimeLimit

import dt_gym
from dt_gym.datasets.writing import write_dataset


@pytest.fixture(autouse=True)
def _few_references(monkeypatch):
    monkeypatch.setattr("dt_gym.datasets.writing._MOST", 2)


@pytest.mark.parametrize("method", ["priced", "round_robin"])
def test_a_dataset_replays_with_the_same_rewards(cli, method):
    ids = [cli("dataset", method, "--episodes", 2, "--json").json["dataset_id"] for _ in range(2)]
    assert ids == [f"dt_gym/paper/{method}-v{version}" for version in (0, 1)]
    dataset = minari.load_dataset(ids[0])
    env = dataset.recover_environment()
    for episode, about in zip(dataset, dataset.storage.get_episode_metadata([0, 1]), strict=True):
        assert np.array_equal(env.reset(seed=int(about["seed"]))[0], episode.observations[0])
        assert all(action in env.action_space for action in episode.actions)
        assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
        instance = env.unwrapped.instance
        delay_s = dt_gym.check(instance, dt_gym.solve(instance, method)).delay_s
        assert episode.rewards.sum() == pytest.approx(-delay_s / 0.1, rel=1e-4)


def test_a_dataset_recovers_numpy_settings_and_plays_a_wrapped_policy():
    settings = {"devices": np.int64(2), "energy_j": [np.float32(0.5), 1], "beta": np.zeros(2)}
    write_dataset(
        lambda observation: np.full(6, 0.75, np.float32),
        1,
        np.int64(3),
        "lab/x-v0",
        environment=settings | {"rician_k": np.inf},
        wrap=lambda env: RescaleAction(env, np.float32(0), np.float32(1)),
    )
    dataset = minari.load_dataset("lab/x-v0")
    env = dataset.recover_environment()
    assert np.array_equal(env.reset(seed=3)[0], dataset[0].observations[0])
    assert dataset[0].actions[:, 2:4] == pytest.approx(0.5)


def test_a_dataset_that_cannot_be_written_leaves_nothing(cli, monkeypatch):
    from minari.dataset._storages.hdf5_storage import HDF5Storage

    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(HDF5Storage, "update_episodes", full)
    assert cli("dataset", "round_robin", "--episodes", 1, "--id", "x-v0").status == 2
    assert list(Path("minari").iterdir()) == []


def test_a_dataset_has_infos_references_and_a_limit_that_is_never_reached():
    dataset = write_dataset(lambda _: np.zeros(30), 1)
    (episode,), recovered = dataset, dataset.recover_environment()
    # As d3rlpy's get_minari wraps it.
    env = TimeLimit(recovered.unwrapped, recovered.spec.max_episode_steps)
    env.reset(seed=0)
    *_, cut, infos = zip(*map(env.step, episode.actions), strict=True)
    assert not any([*cut, *episode.truncations])
    for key in infos[0]:
        assert episode.infos[key].tolist() == [key == "feasible", *(info[key] for info in infos)]
    assert episode.infos["cost"].sum() > 0
    best = -np.mean([dt_gym.lower_bound(dt_gym.draw(seed=seed)) for seed in (0, 1)]) / 0.1
    env.action_space.seed(0)
    returns = np.zeros(100)
    for number in range(100):
        env.reset()
        returns[number] = sum(env.step(env.action_space.sample())[1] for _ in range(10))
    assert minari.get_normalized_score(dataset, best) == pytest.approx(1)
    assert abs(dataset.storage.metadata["ref_min_score"] - returns.mean()) < 2 * returns.std()


def test_without_a_bound_the_upper_reference_is_no_delay(capsys, monkeypatch):
    monkeypatch.setattr("dt_gym.optimum.bound.try_bound", lambda *_: None)
    dataset = write_dataset(lambda _: np.zeros(30), 1)
    assert minari.get_normalized_score(dataset, 0) == 1
    assert "is a return of 0" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        (range(1, 3), [1, 2]),
        (np.longdouble(0.5), 0.5),
        (np.array([0.5, 2], np.longdouble), [0.5, 2]),
        (np.array([1, 2], np.uint8), [1, 2]),
        ((np.float16(0.5), np.array(2)), [0.5, 2]),
    ],
)
def test_a_setting_of_any_type_is_stored(given, stored):
    settings = {"devices": 2, "slots": 2, "energy_j": given, "loss": np.str_("sampled")}
    dataset = write_dataset("round_robin", 1, environment=settings)
    assert minari.load_dataset(dataset.id).env_spec.kwargs["energy_j"] == stored


def test_a_function_among_the_settings_is_refused_before_any_work():
    with pytest.raises(dt_gym.BadInput, match="channel is a function"):
        write_dataset("aea", 1, environment={"channel": lambda rng, settings: None})


def tree_map(function, first, *others):
    """As JAX's function of this name, which also refuses dictionaries with different keys."""
    if not isinstance(first, dict):
        return function(first, *others)
    assert all(other.keys() == first.keys() for other in others)
    return {key: tree_map(function, first[key], *(o[key] for o in others)) for key in first}


@pytest.mark.parametrize("env_class", [None, f"{ROOT}/examples/harvesting.py:Harvesting"])
@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_minaris_collector_records_the_infos(env_class, monkeypatch):
    if not find_spec("jax"):  # The collector needs one function of it, which is not worth 300 MB.
        tree_util = SimpleNamespace(tree_map=tree_map)
        monkeypatch.setitem(sys.modules, "jax", SimpleNamespace(tree_util=tree_util))
        monkeypatch.setitem(sys.modules, "jax.tree_util", tree_util)
    keywords = {"env_class": env_class} if env_class else {}
    env = gym.make("DigitalTwin-v0", devices=2, blocks=1, slots=3, **keywords)
    collector = minari.DataCollector(env, record_infos=True)
    collector.reset(seed=0)
    delays_s = [collector.step(np.full(6, 0.5, np.float32))[4]["delay_s"] for _ in range(3)]
    (episode,) = collector.create_dataset("lab/collected-v0")
    assert min(delays_s) > 0
    assert episode.infos["delay_s"].tolist() == [0, *delays_s]


def test_a_datasets_spec_makes_a_batch():
    settings = {"devices": 2, "blocks": 1, "slots": 4}
    dataset = write_dataset("aea", 1, 5, environment=settings)
    batch = gym.make_vec(dataset.env_spec, num_envs=2)
    assert np.array_equal(batch.reset(seed=5)[0][0], dataset[0].observations[0])
    rewards = [batch.step(np.array([action, action]))[1][0] for action in dataset[0].actions]
    assert rewards == pytest.approx(dataset[0].rewards)
