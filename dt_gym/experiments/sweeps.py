"""`sweep`: several methods at several values of one setting, as a table and a figure."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..benchmark.entries import ForEachSuite, Methods, Missing, seeds_of
from ..benchmark.grid import play_grid
from ..benchmark.sources import read_instances, variant_and_settings
from ..benchmark.suites import Suite
from ..console import note
from ..envs.penalties import Penalties
from ..envs.setup import CHANGEABLE
from ..errors import BadInput, unknown
from ..files import PathLike, require_writable
from ..methods.options import MODELS, SourceOptions, split_options, with_options
from ..pictures.sweep import plot_sweep, sweep_axes
from ..variants.checks import check_on_instance
from ..variants.variant import Variant
from .output import as_text, distinct, files_of, write_experiment, write_table
from .sweep_draws import (
    Point,
    bounded_suites,
    drawn_at,
    drawn_with,
    suite_name,
    with_limit_replaced,
)
from .sweep_frame import minimised, remarks, to_frame, variant_columns


@with_options(*MODELS)
def sweep(
    methods: Methods,
    over: str,
    values: Iterable[Any],
    *,
    x: str | None = None,
    y: str | None = None,
    frozen: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Score methods at each value of one setting, on the same draws as far as the setting allows.

    The frame has a line for each method and value, and for the lower bound. Its columns are
    `method`, the setting, `score`, `feasible`, `delay_s`, `gap`, `decision_s` and the indicators,
    as in a `Row`, with 95% intervals in `score_low`, `score_high`, `delay_low_s` and
    `delay_high_s`. Of the `draws`, `solvable` are not proven infeasible. Each of the method's
    `seeds` plays those, and `feasible_episodes` of all these episodes broke no limit. `reason` is
    the commonest failure, or why the method could not play. In a sweep of the budget `energy_j`,
    the indicator of that name is `spent_j`. `plot_sweep` draws the frame.

    With `env_class`, the frame also has `objective` and `objective_difference`, each with `_low`
    and `_high`, `compared_with`, and a column for each of the class's own measures and limits.
    Where a row has notes, they are in `notes`. Without a bound, the bound has no lines.

    - `methods`: a list, as for `compare`, or `{name: a method or a list of its seeds}`. An agent
      that was trained at each value is the method `{value: method}`, or a name with the setting
      in braces, such as `"runs/k{devices}"`.
    - `over`, `values`: a keyword of `DigitalTwin-v0`, such as `devices`, or a setting of
      `env_class`, and its values.
    - `out`: a folder for the CSV and the figure, which are named after the setting, and for
      result files, from which an interrupted sweep resumes.
    - `x`, `y`: what that figure shows, as for `plot_sweep`. By default `y` is the delay, or a
      variant's own objective. They are checked on trial episodes before anything is played, so
      draw a measure that a variant reports only rarely with `plot_sweep` afterwards.
    - `suite`: the scenario to start from. Its frozen instances are never used.
    - `instances`: a folder or list of instances, in which `over` must be a limit to replace.
    - `episodes`: the number of draws at each value; by default the size of the scenario's suite.
    - `frozen`: must stay False, as every value needs the same draws.
    - `sealed`: likewise.
    - `environment`: the settings that stay fixed, or a `trace`.
    """
    source, playing, running = split_options(options | {"frozen": frozen})
    if source.sealed or source.frozen:
        raise BadInput("a sweep needs the same draws at each value; leave out sealed and frozen")
    variant, fixed = variant_and_settings(source, options)
    values = _checked_values(over, values, source.environment, variant)
    methods = _for_each_value(methods, over, values)
    points, out = _points(source, fixed, variant, over, values), running.out

    def suites() -> list[Suite]:
        # Check the class at the last value, as the first is often a 0 that turns its change off.
        last = points[-1]
        records = check_on_instance(last.variant, last.instances[0]) if last.variant else []
        own_weights = [f"penalty_{kind}" for record in records for kind in record.costs]
        if over in (*Penalties.model_fields, *own_weights):
            _require_agent_for_each_value(methods, over)
        sweep_axes(over, x, y or "delay_s", variant_columns(records, over))
        if out is not None:
            require_writable(out)
        return bounded_suites(points, running)

    where = running if out is None else running.replace(out=Path(out, "results"))
    cells = play_grid(methods, suites, playing, where, gaps=True)
    frame = to_frame(dict(zip(distinct(cells), cells.values(), strict=True)), over, values)
    for text in remarks(frame):
        note(text)
    if out is None:
        return frame
    files = sweep_files(out, over, x, y)
    try:
        figure = plot_sweep(frame, x, y or minimised(frame))
    except BadInput as error:  # Only playing shows whether a variant has a score, for example.
        write_table(frame, files[0])
        raise BadInput(f"{error} (the numbers are in {files[0]})") from None
    write_experiment(frame, figure, files)
    return frame


def sweep_files(out: PathLike, over: str, x: str | None, y: str | None) -> list[Path]:
    """Return the files that `sweep` writes. The figure's name says what is not the default."""
    name = over
    if y not in (None, "delay_s"):
        name += f"-{y}"
    if x not in (None, over):
        name += f"-by-{x}"
    return files_of(out, over, name)


def _points(
    source: SourceOptions,
    fixed: dict[str, Any],
    variant: Variant | None,
    over: str,
    values: Sequence[Any],
) -> list[Point]:
    """Return the instances, and the variant, to play at each value."""
    if source.suite is not None:
        if over == "scenario" or fixed.get("scenario", source.suite) != source.suite:
            raise BadInput("in a sweep, suite names the scenario; give only one of them")
        fixed = fixed | {"scenario": source.suite}
    if source.instances is not None and fixed:
        raise BadInput("instances bring their own limits; leave out suite, trace and settings")
    names = [suite_name(over, value) for value in values]
    if variant is not None and over not in CHANGEABLE:
        # A setting of the variant changes its rules, so every value plays the same instances.
        if source.instances is None:
            instances = drawn_with(fixed, source.episodes, variant)
        else:
            instances = read_instances(source.instances, source.episodes)
        variants = [variant.changed(**{over: value}) for value in values]
        return [Point(name, instances, own) for name, own in zip(names, variants, strict=True)]
    if source.instances is None:
        drawn = [drawn_at(over, value, source.episodes, fixed, variant) for value in values]
    else:
        drawn = with_limit_replaced(source.instances, source.episodes, over, values)
    return [Point(name, own, variant) for name, own in zip(names, drawn, strict=True)]


def _for_each_value(methods: Methods, over: str, values: Sequence[Any]) -> Methods:
    """Return the methods, with `{value: method}` and names with braces made into `ForEachSuite`."""
    texts, braces = list(map(as_text, values)), f"{{{over}}}"

    def convert(given: Any) -> Any:
        if isinstance(given, Mapping):
            by_text = {as_text(value): method for value, method in given.items()}
            missing = {text: Missing(f"no method is given for {over} = {text}") for text in texts}
            return ForEachSuite("agent", [by_text.get(text, missing[text]) for text in texts])
        if isinstance(given, str | os.PathLike) and braces in (name := os.fspath(given)):
            return ForEachSuite(name, [name.replace(braces, text) for text in texts])
        return given

    if isinstance(methods, Mapping):
        return {name: list(map(convert, seeds_of(given))) for name, given in methods.items()}
    return list(map(convert, methods)) if isinstance(methods, list | tuple) else methods


def _require_agent_for_each_value(methods: Methods, over: str) -> None:
    """Refuse to sweep a setting of the reward, unless it tells which trained agent to play."""
    groups = methods.values() if isinstance(methods, Mapping) else [methods]
    if not any(isinstance(seed, ForEachSuite) for seeds in groups for seed in seeds):
        raise BadInput(
            f"{over} changes only the reward, on which no score depends, so every line would be "
            f"flat; train an agent at each value, and sweep those as runs/{{{over}}}"
        )


def _checked_values(
    over: str, values: Iterable[Any], fixed: Mapping[str, Any], variant: Variant | None
) -> list[Any]:
    if over not in CHANGEABLE and (variant is None or over not in variant.names):
        raise unknown("setting to sweep", over, [*CHANGEABLE, *(variant.names if variant else ())])
    if over in fixed:
        raise BadInput(f"{over} is swept, so it cannot be fixed too; leave out one of the two")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        values = ()
    plain = [v.tolist() if isinstance(v, np.ndarray | np.generic) else v for v in values]
    if not plain:
        raise BadInput(f"give the values of {over} as a list, such as [6, 8, 10]")
    texts = list(map(as_text, plain))
    if twice := [text for text in texts if texts.count(text) > 1]:
        raise BadInput(f"{over} = {twice[0]:.40} is given twice; give each value once")
    return plain
