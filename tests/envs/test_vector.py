import copy
import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from cases import wide_csv
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

import dt_gym
from dt_gym.envs.vector import DigitalTwinVectorEnv

ID = "dt_gym:DigitalTwin-v0"


def assert_same(ours, theirs):
    """Equal to the type and to the bit."""
    assert type(ours) is type(theirs)
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = ([info[name] for name in ours] for info in (ours, theirs))
    if isinstance(ours, tuple | list) or getattr(ours, "dtype", None) == np.dtype(object):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif ours is not None:
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        assert np.array_equal(ours, theirs)


def assert_same_episodes(first, second, steps):
    assert_same(first.reset(seed=3), second.reset(seed=3))
    first.action_space.seed(0)
    for _ in range(steps):
        actions = first.action_space.sample()
        assert_same(first.step(actions), second.step(actions))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"shield": True, "scenario": "lossy"},
        {"scenario": "long", "slots": 4},
        {"trace": "t.csv"},
    ],
)
def test_a_batch_equals_single_environments_across_episode_ends(settings, tmp_path):
    wide_csv(tmp_path / "t.csv", np.random.default_rng(0).uniform(-90, -70, (60, 3)))
    batch = gym.make_vec(ID, 3, **settings)
    assert isinstance(batch, DigitalTwinVectorEnv)
    assert_same_episodes(batch, gym.make_vec(ID, 3, "sync", **settings), 36)


def test_spawned_workers_play_the_same():
    spawned = gym.make_vec(ID, 2, "async", vector_kwargs={"context": "spawn"})
    assert_same_episodes(gym.make_vec(ID, 2), spawned, 13)
    spawned.close()


def test_standard_wrappers():
    env = wrappers.RecordEpisodeStatistics(gym.make_vec(ID, 4, shield=True))
    env = wrappers.NormalizeReward(wrappers.NormalizeObservation(wrappers.ClipAction(env)))
    env.reset(seed=0)
    infos = [env.step(np.zeros((4, 30), np.float32))[4] for _ in range(21)][11:]
    expected = -sum(info["delay_s"] * 10 + info["cost"] for info in infos)
    assert infos[-1]["episode"]["r"] == pytest.approx(expected)
    listed = wrappers.DictInfoToList(gym.make_vec(ID, 4))
    listed.reset()
    assert [info["accuracy"] for info in listed.step(-np.ones((4, 30)))[4]] == [0] * 4


def test_returns_share_no_memory():
    env = gym.make_vec(ID, 2)
    env.reset(seed=0)
    first, second = ([*s[:4], *s[4].values()] for s in map(env.step, np.zeros((2, 2, 30))))
    assert not any(np.shares_memory(a, b) for a in first for b in second)


def test_given_instances_must_share_their_limits():
    env, instances = gym.make_vec(ID, 2), [dt_gym.draw(seed=seed) for seed in range(2)]
    env.reset(options={"instances": instances})
    assert env.instances == instances
    with pytest.raises(dt_gym.BadInput, match="same limits"):
        env.reset(options={"instances": [instances[0], dt_gym.draw("frugal")]})


CHANGES = [
    ("slots", [2, 3, 4, 2, 3]),
    ("slots", 3),
    ("loss", ["sampled", "expected"] * 2 + ["sampled"]),
    ("blocks", [1, 2, 3, 2, 1]),
    ("beta", [1, 0, 0.5, 1, 0.5]),
    ("alpha", [0.2, 0.4, 1, 2, 3]),
    ("min_update", [0, 0.3, 0, 0.1, 0]),
    ("penalty_flat", 2),
    ("channel", lambda rng, s: 1e-8 * rng.random((s.slots, s.devices))),
    ("channel", None),
]


@pytest.mark.parametrize("actions", ["raw", "targets", "pick"])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_whole_contract_of_sync_vector_env(mode, actions):
    # Three devices and three slots take an odd number of values from a generator.
    settings = {"devices": 3, "blocks": 2, "slots": 3, "tau": 2, "actions": actions, "shield": True}
    ours = gym.make_vec(ID, 5, autoreset_mode=mode, **settings)
    theirs = gym.make_vec(ID, 5, "sync", {"autoreset_mode": mode}, **settings)
    assert ours.autoreset_mode is ours.metadata["autoreset_mode"] is mode
    rng, changes = np.random.default_rng(0), iter(CHANGES)
    ours.action_space.seed(0)

    def reset(mask, seed=None):
        assert_same(*(env.reset(seed=seed, options={"reset_mask": mask}) for env in (ours, theirs)))

    reset(np.ones(5, bool), 3)
    for step in range(1, 240):
        action = ours.action_space.sample()
        result = ours.step(action)
        assert_same(result, theirs.step(action))
        if mode is AutoresetMode.DISABLED and result[2].any():
            reset(result[2])
        if step % 20 == 0 and (change := next(changes, None)):
            for env in (ours, theirs):
                env.set_attr(*change)
            assert np.array_equal(ours.get_attr("slots"), theirs.get_attr("slots"))
        if step % 17 == 0:
            seed = [None, 8, [None, 1, None, 2, 3]][step % 3]
            reset((rng.random(5) < 0.4) | (np.arange(5) == step % 5), seed)
        if step % 47 == 0:
            assert_same(ours.reset(), theirs.reset())
    for name in ("instance", "settings", "broken", "np_random_seed"):
        assert ours.get_attr(name) == theirs.get_attr(name)


@pytest.mark.parametrize("actions", ["raw", "targets", "pick"])
def test_no_result_depends_on_threads_or_neighbours(actions):
    settings = {"scenario": "fresh", "slots": 5, "blocks": 3, "actions": actions, "shield": True}
    envs = [gym.make_vec(ID, 150, threads=threads, **settings) for threads in (1, 3)]
    assert_same_episodes(*envs, 35)
    last = gym.make(ID, **settings)
    assert np.array_equal(envs[1].reset(seed=0)[0][-1], last.reset(seed=149)[0])
    for _ in range(5):
        action = envs[1].action_space.sample()
        observations, rewards, *_ = envs[1].step(action)
        observation, reward, *_ = last.step(action[-1])
        assert (observation.tolist(), reward) == (observations[-1].tolist(), rewards[-1])


def _rewards(env, out):
    out.put((env.step(np.zeros((70, 30)))[1].tolist(), gym.make_vec(ID, 4096).simulator.threads))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_survive_a_fork_and_a_worker_takes_one(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    env, context = gym.make_vec(ID, 70, threads=2), multiprocessing.get_context("fork")
    env.reset(seed=0)
    env.step(np.zeros((70, 30)))
    out = context.Queue()
    context.Process(target=_rewards, args=(env, out), daemon=True).start()
    assert out.get(timeout=60) == (env.step(np.zeros((70, 30)))[1].tolist(), 1)


def test_a_copied_batch_goes_on_alike():
    env = gym.make_vec(ID, 40, slots=2, threads=2)
    env.reset(seed=0)
    env.reset()
    twin, actions = copy.deepcopy(env), np.zeros((40, 30))
    for _ in range(7):
        assert_same(env.step(actions), twin.step(actions))


@pytest.mark.parametrize("threads", [1, 2])
def test_misuse_is_named_and_loses_nothing(threads):
    env, twin = (
        gym.make_vec(ID, 40, slots=1, autoreset_mode="Disabled", threads=threads) for _ in "12"
    )
    actions, some = np.zeros((40, 30)), np.arange(40) > 3
    with pytest.raises(ResetNeeded):
        env.reset(options={"reset_mask": some})
    assert_same(env.reset(seed=0), twin.reset(seed=0))
    for misuse, message in [
        (lambda: env.step(np.vstack([actions[1:], np.full(30, np.nan)])), "NaN"),
        (lambda: env.reset(options={"reset_mask": some.astype(int)}), "a bool for each"),
        (lambda: env.reset(options={"reset_mask": some & False}), "at least one"),
        (lambda: env.reset(seed=[1, 2]), "2 seeds"),
        (lambda: env.set_attr("acuracy", 0.3), "did you mean 'accuracy'"),
        (lambda: env.set_attr("accuracy", [0.3] * 39 + [7]), "accuracy"),
        (lambda: env.set_attr("shield", some.tolist()), "whole batch"),
        (lambda: env.set_settings(indices=[40], accuracy=0.3), "from 0 to 39"),
        (lambda: env.set_settings(slots=400_000), "device-slots"),
        (lambda: env.action_masks(), "pick"),
        (lambda: gym.make_vec(ID, 2, threads=0), "threads"),
        (lambda: gym.make_vec(ID, 2, autoreset_mode="same"), "SameStep"),
    ]:
        with pytest.raises(dt_gym.BadInput, match=message):
            misuse()
    assert_same(env.step(actions), twin.step(actions))
    with pytest.raises(ResetNeeded, match="reset_mask"):
        env.step(actions)
    assert_same(env.reset(), twin.reset())


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    "settings", [{}, {"scenario": "lossy", "arrivals": "bursty", "speed_m_s": 9}]
)
def test_a_large_batch_draws_what_single_environments_draw(settings, threads):
    env, rows = gym.make_vec(ID, 1200, threads=threads, **settings), (0, 599, 600, 1199)
    singles = [gym.make(ID, **settings).unwrapped for _ in rows]
    for episode in range(4):
        env.reset(seed=None if episode else 0)
        for row, single in zip(rows, singles, strict=True):
            single.reset(seed=None if episode else row)
            assert env.simulator.instance(row) == single.instance
        env = copy.deepcopy(env) if episode == 2 else env


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("limit", [2, 3, 4])
def test_a_limit_on_the_steps_truncates_as_gymnasiums_wrapper_does(mode, limit):
    spec = gym.make(ID, max_episode_steps=limit, devices=2, slots=3).spec
    ours = gym.make_vec(spec, 2, autoreset_mode=mode)
    theirs = gym.make_vec(spec, 2, "sync", {"autoreset_mode": mode})
    for envs in (ours, theirs):
        envs.set_attr("slots", [3, 1])
    assert_same_episodes(ours, theirs, 9)


def test_restoring_the_generators_repeats_the_episodes():
    def play(count):
        return [envs.reset()[0].tolist() for _ in range(count)]

    envs = gym.make_vec(ID, 2, devices=3, slots=3)
    envs.reset(seed=0)
    untouched = play(6)
    envs.reset(seed=0)
    before = play(3)
    states = {rng: rng.bit_generator.state for rng in envs.get_attr("np_random")}
    assert before + play(3) == untouched
    for rng, state in states.items():
        rng.bit_generator.state = state
    assert play(3) == untouched[3:]
