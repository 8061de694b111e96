"""The flags that several commands share, and reading their values."""

import inspect
import json
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Argument, Context, Option
from typer.core import TyperGroup

from ..envs.setup import CHANGEABLE
from ..errors import BadInput
from ..methods.options import OPTIONS, Part, option_names
from ..methods.registry import BUILT_IN
from ..model.settings import SCENARIOS
from ..traces.options import TraceOptions

METHOD_HELP = "A method's name, a training run's folder, module:object or file.py:object."

Method = Annotated[str, Argument(help=METHOD_HELP)]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, Option(min=0, help="The seed, as for env.reset.")]
Scenario = Annotated[str | None, Option(help=f"One of {', '.join(SCENARIOS)}.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change a setting; may be repeated."),
]
_AS_TRAINED = ("actions", "wrap", "normalize", "per_device", "deterministic")
_PANEL = "Measurements"
_TRACE_HELP = (
    "A file or folder of measurements. `dt-gym trace --help` explains the options for reading it: "
    + ", ".join(f"--{name.replace('_', '-')}" for name in TraceOptions.model_fields)
    + "."
)
_Trace = Annotated[Path | None, Option(help=_TRACE_HELP, rich_help_panel=_PANEL)]


class Commands(TyperGroup):
    """Refuses a flag that is given twice with different values. Typer would keep only the last."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        """Return the command and its arguments, as Typer does."""
        name, command, words = super().resolve_command(ctx, args)
        if command is not None:
            # Resilient, so that other mistakes are left to the parse that follows.
            parser = command.make_parser(Context(command, ctx, resilient_parsing=True))
            *_, given = parser.parse_args(list(words))
            for flag in given:
                if given.count(flag) > 1 and not flag.multiple:
                    starts = (parser.parse_args(words[: end + 1])[0] for end in range(len(words)))
                    if len({start.get(str(flag.name)) for start in starts} - {None}) > 1:
                        raise BadInput(
                            f"{flag.opts[0]} is given twice, with different values; keep one"
                        )
        return name, command, words


def needs_worker(method: str, time_limit_s: float | None) -> bool:
    """Return whether a method runs in a worker process, as it may crash or have to be stopped."""
    return time_limit_s is not None or method not in BUILT_IN


def parse_settings(assignments: list[str] | None) -> dict[str, Any]:
    """Return `NAME=VALUE` texts as settings. A value is JSON, a fraction, a list, or a word."""
    settings: dict[str, Any] = {}
    for assignment in assignments or ():
        typed, equals, text = assignment.replace("\u2212", "-").partition("=")
        name = setting_name(typed)
        if not equals:
            raise BadInput(f"--set {assignment}: write NAME=VALUE, such as devices=14")
        if name in ("scenario", "render_mode", "trace", *OPTIONS):
            raise BadInput(f"--set {assignment}: use {_flag_name(name)}")
        value = parse_value(text.strip())
        if name in settings and settings[name] != value:
            raise BadInput(f"--set {name} is given twice, with different values; keep one")
        settings[name] = value
    return settings


def setting_name(typed: str) -> str:
    """Return a setting's name. Ours may be typed in any case; a variant's own keep theirs."""
    name = typed.strip().replace("-", "_")
    return name.lower() if name.lower() in (*CHANGEABLE, *OPTIONS) else name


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
    # Only `dt-gym trace`, whose argument is the file, lists the flags for reading one in its help.
    explains_traces = "path" in inspect.signature(command).parameters
    if not explains_traces:
        flags["trace"] = _Trace
    for name, field in TraceOptions.model_fields.items():
        kind = float if name.endswith(("_dbm", "_s")) else int if name.endswith("_axis") else str
        option = Option(help=field.description, rich_help_panel=_PANEL, hidden=not explains_traces)
        flags[name] = Annotated[kind | None, option]

    def convert(given: dict[str, Any]) -> dict[str, Any]:
        if "trace" in given:
            given["trace"] = str(given["trace"])
        settings = parse_settings(given.pop("assignments", None))
        if twice := [name for name in given if settings.get(name, given[name]) != given[name]]:
            raise BadInput(f"{twice[0]} is given by its own flag and by --set; keep one")
        return given | settings

    return _gathered(command, "environment", flags, convert)


def with_flags(
    *parts: Part, without: Sequence[str] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace a command's `options` parameter by a flag for each of these options of scoring.

    The command receives those that are given, under the names that the Python functions take.
    """
    names = option_names(parts, without=[*without, "environment"])

    def convert(given: dict[str, Any]) -> dict[str, Any]:
        return given | ({"normalize": False} if given.get("normalize") == "none" else {})

    return lambda command: _gathered(command, "options", {n: _flag(n) for n in names}, convert)


def _flag_name(name: str) -> str:
    return "--" + name.removesuffix("_s").replace("_", "-")


def _flag(name: str) -> Any:
    """Return the annotation from which Typer makes an option's flag."""
    field, flag = OPTIONS[name], _flag_name(name)
    kinds = get_args(field.annotation) or (field.annotation,)
    kind = next((one for one in (bool, int, float) if one in kinds), str)
    if kind is bool and field.default is not False:
        flag += f"/--no-{flag[2:]}"
    text = " ".join(str(field.description).replace("`", "").split())
    panel = "How a policy was trained" if name in _AS_TRAINED else None
    return Annotated[kind | None, Option(flag, help=text, rich_help_panel=panel)]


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
