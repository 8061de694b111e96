"""The options that several commands share."""

import inspect
import json
from collections.abc import Callable
from fractions import Fraction
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import BadInput
from ..methods.registry import BUILT_IN
from ..model.settings import SCENARIOS
from ..traces.options import TraceOptions

METHOD_HELP = "A method's name, a training run's folder, module:object or file.py:object."

Method = Annotated[str, Argument(help=METHOD_HELP)]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Jobs = Annotated[int, Option(help="Processes to use; -1 for one a core.")]
Scheduler = Annotated[str | None, Option(help="The address of a Dask scheduler to use instead.")]
Seed = Annotated[int, Option(min=0, help="The seed, as for env.reset.")]
Shield = Annotated[bool, Option("--shield", help="Shield a policy that has no choice of its own.")]
TimeLimit = Annotated[float | None, Option(help="Seconds that a method gets for an episode.")]
Scenario = Annotated[str | None, Option(help=f"One of {', '.join(SCENARIOS)}.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a setting; may be repeated."),
]
_PANEL = "Measurements"
_TRACE_HELP = (
    "A file or folder of measurements. `dt-gym trace --help` explains the options for reading it: "
    + ", ".join(f"--{name.replace('_', '-')}" for name in TraceOptions.model_fields)
    + "."
)
_Trace = Annotated[Path | None, Option(help=_TRACE_HELP, rich_help_panel=_PANEL)]


def needs_worker(method: str, time_limit_s: float | None) -> bool:
    """Return whether a command that runs one method must be able to outlive it."""
    return time_limit_s is not None or method not in BUILT_IN


def parse_settings(assignments: list[str] | None) -> dict[str, Any]:
    """Return `NAME=VALUE` texts as settings. A value is JSON, a fraction, a list, or a word."""
    settings = {}
    for assignment in assignments or ():
        name, equals, text = assignment.replace("\u2212", "-").partition("=")
        name = name.strip().lower().replace("-", "_")
        if not equals or name in ("scenario", "shield", "render_mode", "trace", "actions"):
            remedy = f"use --{name}" if equals else "write NAME=VALUE, such as devices=14"
            raise BadInput(f"--set {assignment}: {remedy}")
        settings[name] = parse_value(text.strip())
    return settings


def parse_value(text: str) -> Any:
    """Return the value that a setting's text stands for."""
    if text.lower() in ("inf", "infinity"):
        return "inf"  # As text, since a run or a dataset stores its settings in JSON.
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        pass
    try:
        parts = text.strip("[]").split(",")
        numbers = [float(Fraction(part)) if "/" in part else float(part) for part in parts]
    except (ValueError, ZeroDivisionError, OverflowError):
        return text.lower()
    return numbers if len(numbers) > 1 else numbers[0]


def with_environment(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `environment` parameter by the flags that describe one.

    The command receives them as keyword arguments for `DigitalTwin-v0`, but only those given.
    """
    flags: dict[str, Any] = {"scenario": Scenario, "assignments": Set}
    explains_traces = "path" in inspect.signature(command).parameters
    flags |= {} if explains_traces else {"trace": _Trace}
    for name, field in TraceOptions.model_fields.items():
        kind = float if name.endswith(("_dbm", "_s")) else int if name.endswith("_axis") else str
        option = Option(help=field.description, rich_help_panel=_PANEL, hidden=not explains_traces)
        flags[name] = Annotated[kind | None, option]

    def convert(given: dict[str, Any]) -> dict[str, Any]:
        if "trace" in given:
            given["trace"] = str(given["trace"])
        settings = parse_settings(given.pop("assignments", None))
        return given | settings

    return _gathered(command, "environment", flags, convert)


def with_playing(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `playing` parameter by the flags for a policy's own environment."""

    def flag(kind: type, text: str) -> Any:
        return Annotated[kind | None, Option(help=text, rich_help_panel="As it was trained")]

    flags = {
        "actions": flag(str, "raw, targets or pick; by default the policy's own, or raw."),
        "wrap": flag(str, "file.py:function, from an environment to the wrapped environment."),
        "normalize": flag(str, "file.py:object, the VecNormalize of training; or none."),
        "per_device": flag(bool, "One policy plays each device; by default its spaces tell."),
        "deterministic": flag(bool, "Take a model's likeliest action (the default), or sample."),
    }

    def convert(given: dict[str, Any]) -> dict[str, Any]:
        return given | ({"normalize": False} if given.get("normalize") == "none" else {})

    return _gathered(command, "playing", flags, convert)


def _gathered(
    command: Callable[..., None],
    parameter: str,
    flags: dict[str, Any],
    convert: Callable[[dict[str, Any]], dict[str, Any]],
) -> Callable[..., None]:
    """Give a command `flags` in place of `parameter`, which receives those that are given."""
    own = dict(inspect.signature(command).parameters)
    del own[parameter]

    @wraps(command)
    def parse(**values: Any) -> None:
        given = {name: value for name in flags if (value := values.pop(name, None)) is not None}
        command(**{parameter: convert(given)}, **values)

    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(n, keyword, default=None, annotation=a) for n, a in flags.items()]
    parse.__signature__ = inspect.Signature([*own.values(), *added])  # type: ignore[attr-defined]
    parse.__annotations__ = {p.name: p.annotation for p in (*own.values(), *added)}
    return parse
