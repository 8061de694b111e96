"""What a method is, and loading a user's files."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import DATA

import dt_gym
from dt_gym import BadInput
from dt_gym.digests import code_digest
from dt_gym.methods.identity import Identity, fingerprints, require_seeds
from dt_gym.methods.options import PlayOptions
from dt_gym.methods.player import Player
from dt_gym.user_files import find, forget

INSTANCE = dt_gym.draw(seed=0, devices=2, blocks=1, slots=2)
VARIANT = '''
import numpy as np
import dt_gym

WEIGHTS = np.array([1.0, 2.0])
log = []

def cost(x):
    return WEIGHTS[0] * x

class Mine(dt_gym.PlainEnv):
    price = 3

    def pay(self, info):
        """The old text."""
        log.append(info)
        return super().pay(info) - cost(self.price)
'''


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)


def digest_of(text):
    write("mine.py", text)
    forget("mine.py:Mine")
    return code_digest(find("mine.py:Mine", "env_class"))


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("The old text.", "Another text.", False),
        ("class Mine", "# A comment.\ndef unused(): ...\nclass Mine", False),
        ("log = []", "log = [1, 2]", False),
        ("price = 3", "price = 4", True),
        ("- cost(", "+ cost(", True),
        ("WEIGHTS[0]", "WEIGHTS[1]", True),
        ("[1.0, 2.0]", "[1.5, 2.0]", True),
    ],
)
def test_an_edit_changes_the_digest_only_if_it_changes_the_code(old, new, counts):
    assert old in VARIANT
    assert (digest_of(VARIANT) != digest_of(VARIANT.replace(old, new))) == counts


def described(*methods):
    return [(str(m), m, Player(m, PlayOptions()).description.identity) for m in methods]


def test_a_copy_of_a_run_is_no_second_seed():
    for name in ("a", "b"):
        shutil.copytree(DATA / "format_1" / "run_es", name)
    with pytest.raises(BadInput, match="a and b are the same run"):
        require_seeds(described("a", "b"))


def test_seeds_that_act_alike_are_still_two():
    for name in ("a", "b"):
        write(f"{name}/policy.py", "def act(observation): return [0] * 6")
    require_seeds(described("a/policy.py:act", "b/policy.py:act"))
    with pytest.raises(BadInput, match="same run"):
        require_seeds(described("a/policy.py:act", "./a/policy.py:act"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wrappers": "new"}, "wrap was"),
        ({"env_class": "new"}, "env_class was"),
        ({"seed": 0}, "0"),
    ],
)
def test_runs_of_one_recipe_are_seeds_only_with_the_same_code_and_another_seed(change, message):
    first = Identity(weights="x", wrappers="old", env_class="old", seed=0, recipe={"algo": "ppo"})
    second = first._replace(weights="y", seed=1)
    require_seeds([("a", "a", first), ("b", "b", second)])
    with pytest.raises(BadInput, match=message):
        require_seeds([("a", "a", first), ("b", "b", second._replace(**change))])


def test_a_built_in_agents_fingerprint_changes_with_its_weights():
    options = PlayOptions()
    how = Player("ppo", options).description
    retrained = how._replace(identity=how.identity._replace(weights="other"))
    assert fingerprints("ppo", how, options)[0] != fingerprints("ppo", retrained, options)[0]


@pytest.mark.parametrize(
    ("method", "options", "stored"),
    [
        ("aea", {}, "34120d6043d89e85"),
        ("ppo", {}, "650b8edcd3155461"),
        ("zero_targets", {"seed": 3, "time_limit_s": 5}, "2da668a2d2b1d62f"),
    ],
)
def test_the_fingerprints_that_release_0_2_stored_are_recognised(method, options, stored):
    playing = PlayOptions(**options)
    assert stored in fingerprints(method, Player(method, playing).description, playing)


def power_of(method):
    return dt_gym.solve(INSTANCE, method).power_w.max() / INSTANCE.max_power_w[0]


POLICIES = {
    "at once": "import params\ndef act(seen): return [1, 0, *[2 * params.POWER - 1] * 2, 0, 0]",
    "late": "def act(seen):\n import params\n return [1, 0, *[2 * params.POWER - 1] * 2, 0, 0]",
    "from a folder": "from cfg.params import POWER\nact = lambda _: [1, 0, 2 * POWER - 1, 0, 0, 0]",
}


@pytest.mark.parametrize("text", POLICIES.values(), ids=POLICIES)
def test_each_policy_imports_the_params_beside_it(text):
    for folder, power in (("a", 0.25), ("b", 0.75)):
        write(f"{folder}/policy.py", text)
        write(f"{folder}/params.py", f"POWER = {power}")
        write(f"{folder}/cfg/params.py", f"POWER = {power}")
    players = [Player(f"{folder}/policy.py:act", PlayOptions()) for folder in "ab"]
    powers = [player.attempt(INSTANCE).plan.power_w.max() for player in players * 2]
    assert powers / INSTANCE.max_power_w[0] == pytest.approx([0.25, 0.75] * 2)
    assert "params" not in sys.modules


def test_a_module_that_the_program_imported_is_shared_with_its_folder_only(monkeypatch):
    for folder in "ab":
        write(f"{folder}/policy.py", POLICIES["at once"])
        write(f"{folder}/params.py", "POWER = 0.5")
    monkeypatch.syspath_prepend(Path("a").resolve())
    import params

    try:
        params.POWER = 1
        assert [power_of(f"{folder}/policy.py:act") for folder in "ab"] == pytest.approx([1, 0.5])
        assert sys.modules["params"] is params
    finally:
        del sys.modules["params"]


def test_a_file_and_its_helpers_are_loaded_afresh():
    write("mine.py", POLICIES["at once"])
    write("params.py", "import numpy\nPOWER = 1 * numpy.load('model.npy')")
    for power in (0.25, 0.5):
        np.save("model.npy", power)
        assert power_of("mine.py:act") == pytest.approx(power)
    write("params.py", "import numpy\nPOWER = 2 * numpy.load('model.npy')")
    assert power_of("mine.py:act") == pytest.approx(1)
