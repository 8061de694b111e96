"""The options of scoring, each defined once: what to play on, how to play and where to run.

`with_options` gives them to a function, and `cli.options.with_flags` to a command. The docstring
of a field is its text in `help()`, in the manual and in `--help`.
"""

import inspect
import os
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from numbers import Integral
from typing import Annotated, Any, ParamSpec, TypeVar

from pydantic import Field, SkipValidation, ValidationInfo, field_validator

from ..envs.penalties import Penalties
from ..envs.setup import ACTIONS, UnexpectedKeyword
from ..errors import BadInput, unknown
from ..files import PathLike
from ..model.fields import Validated
from ..model.instance import Instance

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def check_time_limit(time_limit_s: float | None, name: str = "time limit") -> None:
    """Refuse a time limit that is not a positive number."""
    if time_limit_s is not None and not (
        isinstance(time_limit_s, int | float) and time_limit_s > 0
    ):
        raise BadInput(f"the {name} is {time_limit_s!r}; give a positive number of seconds")


class _Options(Validated):
    """The checks that the three models share, by the names of their fields."""

    @field_validator(
        *("frozen", "sealed", "shield", "per_device", "deterministic", "isolate", "overwrite"),
        mode="plain",
        check_fields=False,
    )
    @classmethod
    def _true_or_false(cls, value: Any, info: ValidationInfo) -> bool | None:
        default: bool | None = cls.model_fields[str(info.field_name)].default
        if value is None and not default:
            return default
        if value not in (True, False):
            raise ValueError(f"is {value!r}; give True or False")
        return bool(value)

    @field_validator("episodes", "seed", mode="plain", check_fields=False)
    @classmethod
    def _whole_number(cls, value: Any, info: ValidationInfo) -> int | None:
        least = 0 if info.field_name == "seed" else 1
        if value is None:
            return None
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
            raise ValueError(f"is {value!r}; give a whole number from {least}")
        return int(value)


class SourceOptions(_Options):
    """What to play on."""

    suite: str | None = None
    """The name of a frozen suite; `paper` by default."""
    instances: SkipValidation[PathLike | Sequence[Instance] | None] = None
    """A folder of instance files to play instead. In Python, also a list of instances."""
    episodes: int | None = None
    """How many instances to play at most."""
    frozen: bool = True
    """Whether settings that equal a scenario's select its frozen suite. If not, they get draws like
    any other settings, so that results at different settings can be compared."""
    sealed: bool = False
    """Draw the suite anew, and keep its instances out of a policy's process."""
    env_class: Any = None
    """A variant of the model to play in: a subclass of `PlainEnv`, or `file.py:Class`."""
    environment: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments of `DigitalTwin-v0`, such as `devices` or `trace`, and the settings that
    `env_class` adds. The instances are then drawn with these."""


class PlayOptions(_Options):
    """How a method plays."""

    shield: bool = False
    """Make a causal policy's actions safe, unless it has a `shield` attribute of its own."""
    time_limit_s: SkipValidation[float | None] = None
    """The seconds that a method gets for an episode."""
    actions: str | None = None
    """The kind of action that the policy was trained with: `raw`, `targets` or `pick`. By default
    its own `actions` attribute, or `raw`."""
    wrap: Any = None
    """A function, or `file.py:function`, that puts training's wrappers around an environment."""
    normalize: Any = None
    """The trained `VecNormalize` or `NormalizeObservation`, or `file.py:object`; False (as a flag,
    `none`) for no statistics. By default those that a Stable-Baselines3 model brings."""
    per_device: bool | None = None
    """Ask the policy once for each device, on that device's features alone. By default its spaces
    tell."""
    step_limit_s: SkipValidation[float | None] = None
    """The seconds that a causal policy gets for one decision."""
    deterministic: bool = True
    """Whether a model takes its likeliest action. If not, its actions are sampled."""
    seed: int | None = None
    """Seeds the method's random numbers, so that it repeats. It changes no instance."""

    # `split_options` copies these two from what is played on. They are no options of their own.
    sealed: Annotated[bool, Field(exclude=True)] = False
    penalties: dict[str, Any] = Field(default_factory=dict, exclude=True)
    """They set the rewards that wrappers see, and no score."""

    def __init__(self, /, **values: Any) -> None:
        check_time_limit(values.get("time_limit_s"))
        check_time_limit(values.get("step_limit_s"), "step limit")
        if values.get("actions") not in (None, *ACTIONS):
            raise unknown("kind of actions", values["actions"], ACTIONS)
        super().__init__(**values)

    @field_validator("wrap", "normalize")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    def require_used(self, methods: Sequence[Any]) -> None:
        """Refuse an option that none of the described methods can use, or that cannot suit all."""
        observers = sum(method.observes for method in methods)
        given = {
            "actions": self.actions not in (None, "raw"),
            "wrap": self.wrap is not None,
            "normalize": self.normalize is not None and self.normalize is not False,
            "per_device": self.per_device,
        }
        if not observers and (unused := [name for name in given if given[name]]):
            raise BadInput(
                f"{unused[0]} is for a policy that takes observations, not for one with plan() or "
                "act(); leave it out"
            )
        if not self.deterministic and not any(method.samples for method in methods):
            raise BadInput(
                "deterministic=False is for a model with predict(), or a function with a "
                "parameter of that name; leave it out"
            )
        if given["normalize"] and observers > 1:
            raise BadInput(
                "normalize holds the statistics of one model; evaluate the models one at a time, "
                "or give each its own with model.set_env(VecNormalize.load(path, env))"
            )
        if self.step_limit_s is not None and all(method.foresight for method in methods):
            raise BadInput("the step limit is for causal methods; give planners a time limit")


class RunOptions(_Options):
    """Where the methods run, and what is kept."""

    jobs: int = 1
    """The number of worker processes; -1 for one a core."""
    scheduler: str | None = None
    """The address of a Dask scheduler, to run on its cluster."""
    isolate: bool = False
    """Run the method in a worker process, which a time limit can stop."""
    out: SkipValidation[PathLike | None] = None
    """A folder for result files, from which an interrupted run resumes."""
    overwrite: bool = False
    """Replace the results that `out` holds."""
    name: str | None = None
    """A name for your methods, which makes them the training seeds of one agent. Built-in methods
    keep their own names when they stand beside yours."""
    author: Annotated[str | None, Field(min_length=1, max_length=200)] = None
    """Who made the method. It is stored with the results, and shown on the leaderboard."""
    link: Annotated[str | None, Field(max_length=2000)] = None
    """An http or https address of the method's paper or code, stored and shown like `author`."""

    @field_validator("jobs", mode="plain")
    @classmethod
    def _number_of_processes(cls, value: Any) -> int:
        if not isinstance(value, Integral) or (int(value) < 1 and value != -1):
            raise ValueError(f"is {value!r}; give 1 or more, or -1 for one a core")
        return int(value)

    @field_validator("link")
    @classmethod
    def _link(cls, value: str | None) -> str | None:
        return web_address(value)


def web_address(link: str | None) -> str | None:
    """Return a link, or refuse one that is not a plain http or https address."""
    pattern = r"(?i:https?)://\w[^\s<>\"\\]*"
    if link is not None and not (re.fullmatch(pattern, link) and link.isprintable()):
        raise ValueError(f"is {link!r:.60}; give an address that starts with https:// or http://")
    return link


MODELS = (SourceOptions, PlayOptions, RunOptions)
OPTIONS = {
    name: field
    for model in MODELS
    for name, field in model.model_fields.items()
    if not field.exclude
}
"""Every option, by its name."""

Part = str | type[Validated]
"""The name of an option, or a model, which stands for all of its options."""


def option_names(parts: Sequence[Part], without: Sequence[str] = ()) -> list[str]:
    """Return the names of the options that `parts` stand for."""
    names: list[str] = []
    for part in parts:
        if isinstance(part, str):
            names.append(part)
        else:
            names += [name for name, field in part.model_fields.items() if not field.exclude]
    return [name for name in names if name not in without]


def split_options(keywords: Mapping[str, Any]) -> tuple[SourceOptions, PlayOptions, RunOptions]:
    """Validate a function's keywords. Those that name no option are the environment's settings."""

    def of(model: type[Validated]) -> dict[str, Any]:
        names = option_names([model], without=["environment"])
        return {name: keywords[name] for name in names if name in keywords}

    options = option_names(MODELS, without=["environment"])
    settings = {name: value for name, value in keywords.items() if name not in options}
    penalties = {name: settings[name] for name in Penalties.model_fields if name in settings}
    Penalties(**penalties)
    source = SourceOptions(**of(SourceOptions), environment=settings)
    playing = PlayOptions(**of(PlayOptions), sealed=source.sealed, penalties=penalties)
    return source, playing, RunOptions(**of(RunOptions))


def with_options(
    *parts: Part, without: Sequence[str] = ()
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Let a function that ends in `**options` take these options, and show them in `help()`.

    The option `environment` stands for any further keywords. Without it they are refused. An option
    that the function names itself, or that its docstring has a bullet for, is left as it is.
    """

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        signature, text = inspect.signature(function), inspect.getdoc(function) or ""
        *own, _ = signature.parameters.values()
        names = sorted(option_names(parts, without), key=lambda name: name == "environment")
        added = [_parameter(name) for name in names if name not in signature.parameters]
        taken = [parameter.name for parameter in (*own, *added)]

        @wraps(function)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            for name in keywords:
                if name not in taken and (name in OPTIONS or "environment" not in taken):
                    advice = unknown("option", name, taken)
                    raise UnexpectedKeyword(f"{function.__name__}: {advice}")
            return function(*arguments, **keywords)

        bullets = "\n".join(_bullet(name) for name in names if f"- `{name}`" not in text)
        checked.__doc__ = f"{text}\n\nOptions:\n\n{bullets}"
        vars(checked)["__signature__"] = signature.replace(parameters=[*own, *added])
        return checked

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    if name == "environment":
        return inspect.Parameter(name, inspect.Parameter.VAR_KEYWORD, annotation=Any)
    field, kind = OPTIONS[name], inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=field.default, annotation=field.annotation)


def _bullet(name: str) -> str:
    text = f"- `{name}`: {OPTIONS[name].description}"
    return textwrap.fill(text, width=96, subsequent_indent="  ")
