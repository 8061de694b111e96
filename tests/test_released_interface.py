"""What programs could use in the latest release is still there: modules, names, arguments, flags.

To record a release, run this file under it: `python tests/test_released_interface.py FILE`.
"""

import inspect
import json
import pkgutil
import subprocess
import sys
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest
import typer.main

import dt_gym
from dt_gym.cli import app
from dt_gym.methods.registry import BUILT_IN

SAMPLE = Path(__file__).parent / "data" / "released_interface.json"
PACKAGES = ("dt_gym", "dt_baselines", "dt_agents")
ALSO_IN_THE_MANUAL = (
    "dt_agents.agent:Agent",
    "dt_agents.callback:CurveCallback",
    "dt_agents.training:train",
    "dt_agents.vec_env:SB3VecEnv",
    "dt_baselines.planner:Planner",
    "dt_gym.benchmark.evaluation:comparison",
    "dt_gym.benchmark.rows:Row",
    "dt_gym.cli:main",
    "dt_gym.envs.parallel:parallel_env",
    "dt_gym.envs.penalties:Penalties",
    "dt_gym.envs.plain:Transmission",
    "dt_gym.envs.single:DigitalTwinEnv",
    "dt_gym.envs.vector:DigitalTwinVectorEnv",
    "dt_gym.traces.options:TraceOptions",
)


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith(PACKAGES)


def arguments(thing):
    """The names that can be given by position, in order, and all that can be given by name."""
    function = thing.__init__ if inspect.isclass(thing) else thing
    if not (inspect.isfunction(function) or inspect.ismethod(function)) or not is_ours(function):
        return [], []
    parameters = inspect.signature(thing).parameters.values()
    return (
        [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)],
        [p.name for p in parameters if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD)],
    )


def members(thing):
    """A class's public methods, properties and fields, with those that it inherits from ours."""
    kinds = (property, cached_property, classmethod, staticmethod, type(members))
    names = set()
    for base in filter(is_ours, thing.__mro__ if inspect.isclass(thing) else ()):
        names |= {name for name, member in vars(base).items() if isinstance(member, kinds)}
        names |= set(inspect.get_annotations(base))
    return sorted(name for name in names if not name.startswith("_"))


def interface(path):
    thing = pkgutil.resolve_name(path)
    inner = {name: arguments(inspect.getattr_static(thing, name, None)) for name in members(thing)}
    return {"": arguments(thing)} | inner


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for one in command.params for flag in (*one.opts, *one.secondary_opts))
        for name, command in commands.items()
    }


@pytest.fixture(scope="module")
def released():
    return json.loads(SAMPLE.read_text())


def test_every_module_imports(released):
    for module in released["modules"]:
        assert inspect.ismodule(import_module(module))


def test_a_module_imports_from_a_package_that_has_moved():
    code = "from dt_gym.paper import figures; figures.make_figures"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_name_keeps_its_members_and_arguments(released):
    lost = []
    for path, old in released["names"].items():
        new = interface(path)
        for member, (positions, keywords) in old.items():
            now = new.get(member)
            if not now or now[0][: len(positions)] != positions or set(keywords) - set(now[1]):
                lost.append(f"{path}.{member}")
    assert lost == []


def test_every_method_and_flag_stays(released):
    assert set(released["methods"]) <= set(BUILT_IN)
    now = flags()
    for command, old in released["flags"].items():
        assert set(old) <= set(now[command]), command


if __name__ == "__main__":
    paths = [f"dt_gym:{name}" for name in dt_gym.__all__] + [
        *ALSO_IN_THE_MANUAL,
        *BUILT_IN.values(),
    ]
    modules = [
        module.name
        for package in PACKAGES
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
        if not module.name.endswith("__main__")
    ]
    names = {path: interface(path) for path in paths}
    content = {"modules": modules, "names": names, "methods": list(BUILT_IN), "flags": flags()}
    Path(sys.argv[1]).write_text(json.dumps(content) + "\n")
