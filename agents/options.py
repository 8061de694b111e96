"""From the arguments of `train` to the `Config` of a new or a resumed run."""

import os
from collections.abc import Mapping
from typing import Any

from joblib import cpu_count

from dt_gym.envs.setup import CHANGEABLE, sampler_for
from dt_gym.errors import BadInput, unknown

from .config import LEARNERS, Config, algorithms, not_for
from .environments import single_maker
from .run_folder import RunFolder
from .user_code import Fingerprint, is_at_hand, name_of, remember, resolve

CODE = ("wrap", "env_class")
"""The options that are the user's own code."""


def joined(option: str, given: Any, keywords: dict[str, Any]) -> dict[str, Any] | None:
    """Return an option's dictionary with the keywords that belong in it, or None for neither."""
    if not isinstance(given, Mapping | None):
        raise BadInput(f"{option} is {given!r:.60}; give a dictionary")
    for name in sorted(keywords.keys() & (given or {}).keys()):
        raise BadInput(f"{name} is given twice; leave it out of {option}")
    return None if given is None and not keywords else {**(given or {}), **keywords}


def require_settings(settings: dict[str, Any], options: list[str]) -> None:
    """Refuse a keyword that is neither an option nor the environment's."""
    for name in sorted(settings.keys() - set(CHANGEABLE)):
        if any(name in kind.model_fields for kind in algorithms().values()):
            raise BadInput(f"{name} is a hyperparameter; give hyperparameters={{{name!r}: ...}}")
        raise unknown("option", name, [*options, "learning_rate", "jobs", *CHANGEABLE])


def cores(config: Config, jobs: int) -> int:
    if isinstance(jobs, bool) or not isinstance(jobs, int) or not (jobs >= 1 or jobs == -1):
        raise BadInput(f"jobs is {jobs!r}; give a number of cores, or -1 for all")
    if jobs != 1 and "jobs" not in config.algorithm.OPTIONS:
        raise not_for(config.algo, "jobs")
    return int(cpu_count()) if jobs == -1 else jobs


def with_code(
    folder: RunFolder, config: Config, given: dict[str, Any]
) -> tuple[Config, Fingerprint | None]:
    """Return the settings with the names of `wrap` and `env_class`, and those two's fingerprint."""
    code = {name: getattr(config, name) for name in CODE if getattr(config, name)}
    for name in sorted(given.keys() - code.keys()):
        raise _differs(folder, name, None, given[name])
    if not code:
        return config, None
    saved = folder.fingerprint() if folder.settings_file.exists() else None
    for name in code.keys() - given.keys():
        if not is_at_hand(code[name], folder.path):
            raise BadInput(
                f"{folder.path}: was trained with {name}={code[name]}, which the run cannot find "
                f"by itself; give the same {name} again"
            )
    code |= given
    settings = sampler_for(config.environments[0]).settings
    make = single_maker(code.get("wrap"), code.get("env_class"), config.playing)
    fingerprint = Fingerprint.of(make, settings.devices, settings.slots)
    if saved and not saved.agrees(fingerprint, "observations", "rewards"):
        raise BadInput(
            f"{folder.path}: was trained on other observations or rewards than "
            f"{' and '.join(code)} give now; restore that code, or start a new run"
        )
    if saved:  # The run keeps its names, and so stays a seed of the same agent.
        for option, one in given.items():
            remember(getattr(config, option), resolve(one, option))
        return config, saved
    names = {option: name_of(one, fingerprint) for option, one in code.items()}
    return config.replace(**names), fingerprint


def require_storable(environment: dict[str, Any]) -> None:
    """Refuse what the environment does, in its words, and then what `run.json` cannot hold."""
    sampler_for(environment)
    for name in filter(lambda name: callable(environment[name]), environment):
        raise BadInput(
            f"{name} is a function, which a run folder cannot store; train on gym.make_vec "
            "through dt_agents.vec_env.SB3VecEnv"
        )


def resumed(folder: RunFolder, settings: dict[str, Any]) -> Config:
    saved = folder.config()
    if isinstance(trace := saved.environment.get("trace"), str):
        saved = saved.replace(environment=saved.environment | {"trace": os.path.abspath(trace)})
    # Said first, as another algorithm would be refused for the saved actions.
    if settings.get("algo", saved.algo) != saved.algo:
        raise _differs(folder, "algo", saved.algo, settings["algo"])
    given = saved.hyperparameters | settings.get("hyperparameters", {})
    config = saved.replace(**settings | {"hyperparameters": given})
    old, new = (dict(one) | dict(one.algorithm) for one in (saved, config))
    for name, value in old.items():
        if name not in ("steps", "hyperparameters") and value != new[name]:
            raise _differs(folder, name, value, new[name])
    return saved.replace(steps=config.steps)


def _differs(folder: RunFolder, name: str, saved: Any, given: Any) -> BadInput:
    return BadInput(
        f"{folder.path}: was trained with {name} = {saved!r}, not {given!r}; resume without that "
        "option, or start a new run"
    )


def hyperparameter_help(algo: str | None = None) -> dict[str, dict[str, tuple[Any, str | None]]]:
    """Return the default and the meaning of each hyperparameter, of one algorithm or of all."""
    algorithms = {name: Config(algo=name).algorithm for name in ([algo] if algo else LEARNERS)}
    return {
        name: {field: (value, type(one).model_fields[field].description) for field, value in one}
        for name, one in algorithms.items()
    }
