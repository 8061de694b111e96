"""From the arguments of `train` to the `Config` of a new or a resumed run."""

import os
from collections.abc import Mapping
from typing import Any

from joblib import cpu_count

from dt_gym.console import note
from dt_gym.digests import code_digest
from dt_gym.envs.setup import CHANGEABLE, sampler_for
from dt_gym.errors import BadInput, unknown
from dt_gym.experiments import stored_code
from dt_gym.user_files import forget
from dt_gym.variants.variant import Variant, split_variant

from .config import IMITATED_EPISODES, LEARNERS, Config, algorithms, not_for
from .environments import faults_of_variant, find_wrap, single_maker
from .run_folder import Fingerprint, RunFolder

_CODE = ("wrap", "env_class")
"""The options that are the user's own code."""


def joined(option: str, given: Any, keywords: dict[str, Any]) -> dict[str, Any] | None:
    """Return an option's dictionary with the keywords that belong in it, or None for neither."""
    if not isinstance(given, Mapping | None):
        raise BadInput(f"{option} is {given!r:.60}; give a dictionary")
    if twice := keywords.keys() & (given or {}).keys():
        raise BadInput(f"{min(twice)} is given twice; leave it out of {option}")
    return None if given is None and not keywords else {**(given or {}), **keywords}


def configure(
    folder: RunFolder, options: dict[str, Any], resume: bool
) -> tuple[Config, dict[str, Any]]:
    """Return a run's settings, and its `wrap` and `env_class` as they were given or are stored.

    `options` are those of `train` that are not None. `with_code` then gives the code its names.
    """
    saved = folder.config() if resume else None
    code = _users_code(folder, saved, options)
    options = {name: value for name, value in options.items() if name not in _CODE}
    variant, environment = _split(code.get("env_class"), options.pop("environment", {}))
    if variant and (both := variant.settings.keys() & options.keys()):
        note(
            f"{min(both)} is taken as the option of train; give the setting of {variant.name} as "
            f"environment={{{min(both)!r}: ...}} (--set)"
        )
    if environment:
        _require_storable(environment)
        if (trace := environment.get("trace")) is not None:
            environment["trace"] = folder.trace_path(trace, resume)
        options["environment"] = environment
    if saved:
        return _resumed(folder, saved, options, variant), code
    if variant:
        options |= {
            "own_settings": stored_code.stored_settings(variant),
            "batched": variant.batched,
        }
    config = Config(**options | dict.fromkeys(code, "unnamed"))
    weights = [name for name in (variant.given if variant else ()) if name.startswith("penalty_")]
    if weights and (config.prices or config.algorithm.PRICES):
        raise BadInput(f"prices take the place of the penalties; leave out {', '.join(weights)}")
    folder.require_unused()
    if config.imitate_episodes != IMITATED_EPISODES and not config.imitate:
        note("--imitate-episodes has no effect without --imitate")
    return config, code


def with_code(
    folder: RunFolder, config: Config, code: dict[str, Any]
) -> tuple[Config, Fingerprint | None]:
    """Return the settings with the names of `wrap` and `env_class`, and the fingerprint of both."""
    if not code:
        return config, None
    wrap, variant = find_wrap(code.get("wrap")), None
    digests = {"wrap": wrap and code_digest(wrap)}
    if "env_class" in code:
        variant = stored_code.stored_variant(code["env_class"], config.own_settings)
        digests["env_class"] = code_digest(variant.env_class)
    settings = sampler_for(config.environments[0]).settings
    make = single_maker(wrap, variant, config.playing)
    with faults_of_variant(variant):
        fingerprint = Fingerprint.of(make, settings.devices, settings.slots)
    if not folder.settings_file.exists():
        names = {option: stored_code.name_of(one) for option, one in code.items()}
        return config.replace(**names), fingerprint.replace(**digests)
    saved = folder.fingerprint()
    if not saved.agrees(fingerprint, "observations", "rewards"):
        raise BadInput(
            f"{folder.path}: was trained on other observations or rewards than "
            f"{' and '.join(code)} give now; restore that code, or start a new run"
        )
    # The run keeps its names and its fingerprint, and so stays a seed of the same agent.
    for option, one in code.items():
        name = getattr(config, option)
        if not isinstance(one, str) or (one != name and stored_code.name_of(one) != name):
            stored_code.remember(name, stored_code.find_stored(one, option))
        if getattr(saved, option) not in (None, digests[option]):
            note(f"the code of {option} has changed, but played a test episode as before")
    return config, saved


def cores(config: Config, jobs: int) -> int:
    """Return the number of cores to train on."""
    if isinstance(jobs, bool) or not isinstance(jobs, int) or not (jobs >= 1 or jobs == -1):
        raise BadInput(f"jobs is {jobs!r}; give a number of cores, or -1 for all")
    if jobs != 1 and "jobs" not in config.algorithm.OPTIONS:
        raise not_for(config.algo, "jobs")
    return int(cpu_count()) if jobs == -1 else jobs


def hyperparameter_help(algo: str | None = None) -> dict[str, dict[str, tuple[Any, str | None]]]:
    """Return the default and the meaning of each hyperparameter, of one algorithm or of all."""
    algorithms = {name: Config(algo=name).algorithm for name in ([algo] if algo else LEARNERS)}
    return {
        name: {field: (value, type(one).model_fields[field].description) for field, value in one}
        for name, one in algorithms.items()
    }


def _users_code(folder: RunFolder, saved: Config | None, options: dict[str, Any]) -> dict[str, Any]:
    """Return the `wrap` and `env_class` that are given, or that a resumed run finds by itself."""
    code = {option: options[option] for option in _CODE if option in options}
    for option in _CODE:
        name = getattr(saved, option) if saved else None
        if saved and option in code and not name:
            raise _differs(folder, option, None, code[option])
        if name and option not in code:
            if not stored_code.is_at_hand(name, folder.path):
                raise BadInput(
                    f"{folder.path}: was trained with {option}={name}, which the run cannot find "
                    f"by itself; give the same {option} again"
                )
            code[option] = name
    forget(*code.values())
    return code


def _split(env_class: Any, keywords: dict[str, Any]) -> tuple[Variant | None, dict[str, Any]]:
    """Return the variant with the given settings of its own, and the built-in settings."""
    variant = stored_code.stored_variant(env_class, None) if env_class is not None else None
    known = [*CHANGEABLE, *(variant.settings if variant else ())]
    # `split_variant` checks the weights of a variant's own limits.
    weights = [name for name in keywords if variant and name.startswith("penalty_")]
    if strays := keywords.keys() - {*known, *weights}:
        name = min(strays)
        if any(name in kind.model_fields for kind in algorithms().values()):
            raise BadInput(f"{name} is a hyperparameter; give hyperparameters={{{name!r}: ...}}")
        options = [name for name in Config.model_fields if name not in ("own_settings", "batched")]
        raise unknown("option", name, [*options, "learning_rate", "jobs", *known])
    return split_variant(keywords | (variant.keywords if variant else {}))


def _require_storable(environment: dict[str, Any]) -> None:
    """Refuse settings that the environment refuses, and those that `run.json` cannot hold."""
    sampler_for(environment)
    if functions := [name for name, value in environment.items() if callable(value)]:
        raise BadInput(
            f"{functions[0]} is a function, which a run folder cannot store; train on "
            "gym.make_vec through dt_agents.vec_env.SB3VecEnv"
        )


def _resumed(
    folder: RunFolder, saved: Config, options: dict[str, Any], variant: Variant | None
) -> Config:
    """Return a run's stored settings with any new `steps`, and refuse every other change."""
    if isinstance(trace := saved.environment.get("trace"), str):
        saved = saved.replace(environment=saved.environment | {"trace": os.path.abspath(trace)})
    # Checked first: with another algorithm, the error would be about the saved actions instead.
    if options.get("algo", saved.algo) != saved.algo:
        raise _differs(folder, "algo", saved.algo, options["algo"])
    given = saved.hyperparameters | options.get("hyperparameters", {})
    config = saved.replace(**options | {"hyperparameters": given})
    old, new = (dict(one) | dict(one.algorithm) for one in (saved, config))
    changes = {n: (v, new[n]) for n, v in old.items() if n not in ("steps", "hyperparameters")}
    if variant:
        stored = stored_code.stored_variant(variant.env_class, saved.own_settings).settings
        changes |= {name: (stored.get(name), value) for name, value in variant.given.items()}
    for name, (then, now) in changes.items():
        if then != now:
            raise _differs(folder, name, then, now)
    return saved.replace(steps=config.steps)


def _differs(folder: RunFolder, name: str, saved: Any, given: Any) -> BadInput:
    return BadInput(
        f"{folder.path}: was trained with {name} = {saved!r}, not {given!r}; resume without that "
        "option, or start a new run"
    )
