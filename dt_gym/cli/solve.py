"""`dt-gym solve`: plan one instance with one or several methods, and write plans and a figure."""

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from ..errors import BadInput, DtGymError, Infeasible, RunFailed, about
from ..methods.options import PlayOptions, split_options
from .options import METHOD_HELP, Json, needs_worker, parse_settings, with_flags
from .output import print_json, report, user_code

if TYPE_CHECKING:
    from ..methods.attempt import Attempt
    from ..model.instance import Instance
    from ..variants.variant import Variant

_METHOD_HELP = f"{METHOD_HELP} Repeat it to compare several. By default alternating."
_OUT_HELP = "The plan file to write. With several methods, plan.json gives plan--METHOD.json."
_PLOT_HELP = "A figure to write (.png, .pdf). Several methods are drawn on the same axes."
_SET_HELP = "Change a setting that --env-class adds; may be repeated."
_EPISODE_HELP = "The number that chooses the own draws of --env-class, and those of --seed."


@with_flags(PlayOptions, "env_class", without=["step_limit_s"])
def command(
    options: dict[str, Any],
    instance: Annotated[Path, Argument(help="An instance file.")],
    method: Annotated[list[str] | None, Option(help=_METHOD_HELP)] = None,
    out: Annotated[Path | None, Option(help=_OUT_HELP)] = None,
    plot: Annotated[Path | None, Option(help=_PLOT_HELP)] = None,
    assignments: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help=_SET_HELP)
    ] = None,
    episode: Annotated[int, Option(min=0, help=_EPISODE_HELP)] = 0,
    as_json: Json = False,
) -> None:
    """Plan one instance, with one method or several. The status is 3 if it has no feasible plan."""
    from .. import Instance
    from ..methods.solve import require_episode, variant_for_instance

    problem, methods = Instance.load(instance), list(dict.fromkeys(method or ["alternating"]))
    plan_files = _plan_files(out, methods)
    _require_writable(instance, [*plan_files.values()], plot)
    source, playing, _ = split_options(options)
    with user_code(None):
        variant = variant_for_instance(source.env_class, parse_settings(assignments))
        require_episode(episode, playing, variant)
        with about(instance):
            attempts, failures = _play(methods, playing, problem, episode, variant)
            bound = _bound(problem, attempts, playing, episode, variant)
    for name in plan_files.keys() & attempts.keys():
        attempts[name].plan.save(plan_files[name])
    facts = {name: _facts(problem, made, bound) for name, made in attempts.items()}
    _print({name: facts.get(name) or {"failed": failures[name]} for name in methods}, as_json)
    if plot:
        _draw(problem, attempts, plot)
    raise Exit(bool(failures) or any(one["broken"] for one in facts.values()))


def _plan_files(out: Path | None, methods: list[str]) -> dict[str, Path]:
    if out is None:
        return {}
    if len(methods) == 1:
        return {methods[0]: out}
    files: dict[str, Path] = {}
    for number, method in enumerate(methods, 1):
        label = re.sub(r"[^A-Za-z0-9_]+", "-", method).strip("-")[-60:]
        file = out.parent / f"{out.stem}--{label}{out.suffix}"
        files[method] = file.with_stem(f"{file.stem}--{number}") if file in files.values() else file
    return files


def _require_writable(instance: Path, plan_files: list[Path], plot: Path | None) -> None:
    from ..files import require_writable
    from ..pictures.style import require_picture_name

    if plot:
        require_picture_name(plot)
    for file in filter(None, (*plan_files, plot)):
        if file.resolve() == instance.resolve():
            raise BadInput(f"{file}: is the instance; write to another file")
        require_writable(file.parent)


def _play(
    methods: list[str],
    playing: PlayOptions,
    instance: "Instance",
    episode: int,
    variant: "Variant | None",
) -> tuple[dict[str, "Attempt"], dict[str, str]]:
    """Return what each method did, and why any of several has no plan."""
    from ..methods.isolation.processes import WorkerPool
    from ..methods.isolation.remote import make_player
    from ..methods.solve import attempt_with_notes, naming
    from ..methods.stepping import with_shield_marks

    players, attempts, failures = {}, {}, {}
    with WorkerPool(jobs=1) as pool:
        for method in methods:
            with user_code(method), naming(method):
                isolate = needs_worker(method, playing.time_limit_s)
                players[method] = make_player(method, playing, pool if isolate else None)
                with about(method):
                    players[method].fit(instance, variant)
        playing.require_used([player.description for player in players.values()])
        for method, player in players.items():
            try:
                with user_code(method), naming(method):
                    made = attempt_with_notes(method, player, instance, playing, episode, variant)
                attempts[method] = with_shield_marks(made, instance, variant, episode)
            except (Infeasible, RunFailed):
                raise
            except DtGymError as error:
                if len(methods) == 1:
                    raise
                failures[method] = str(error)
    return attempts, failures


def _bound(
    instance: "Instance",
    attempts: dict[str, "Attempt"],
    playing: PlayOptions,
    episode: int,
    variant: "Variant | None",
) -> float | None:
    """Return the lower bound that holds for these attempts, if there is one."""
    from ..methods.solve import bound_if_known
    from ..variants.bound import require_not_beaten

    records = [made.record for made in attempts.values() if made.record]
    if variant is not None and not variant.has_problem:
        # If it played as the paper's model does, it gets that model's bound. But it may be
        # feasible where that model is not.
        if records and not any(record.departure for record in records):
            with suppress(Infeasible):
                return bound_if_known(instance, playing.time_limit_s)
        return None
    bound = bound_if_known(instance, playing.time_limit_s, episode, variant)
    if variant is not None and bound is not None:
        for record in records:
            if record.feasible:
                require_not_beaten(variant, record.objective, bound, episode)
    return bound


def _facts(instance: "Instance", made: "Attempt", bound: float | None) -> dict[str, Any]:
    from .. import check
    from ..benchmark.metrics import metrics_from

    verdict = made.record or check(instance, made.plan)
    facts: dict[str, Any] = {"delay_s": verdict.delay_s, "broken": verdict.broken}
    objective = verdict.delay_s
    if made.record and "objective" in made.record.info:
        objective = made.record.objective
        facts |= {"objective": objective, "bound": bound}
    else:
        facts["bound_s"] = bound
    is_scored = bound is not None and verdict.feasible
    facts["gap"] = metrics_from(bound, objective).gap if is_scored else None
    facts["seconds"] = made.seconds
    measures = made.record.measures if made.record else {}
    more = {name: float(values.sum()) for name, values in measures.items()} | made.report
    return facts | {name: value for name, value in more.items() if name not in facts}


def _print(facts: dict[str, dict[str, Any]], as_json: bool) -> None:
    if len(facts) == 1:
        report(next(iter(facts.values())), as_json)
    elif as_json:
        print_json({"methods": facts})
    else:
        for number, (method, own) in enumerate(facts.items()):
            if number:
                print()
            report({"method": method} | own, as_json=False)


def _draw(instance: "Instance", attempts: dict[str, "Attempt"], plot: Path) -> None:
    from ..pictures.chart import draw_plan

    if not attempts:
        raise DtGymError(f"{plot}: not written, as no method has a plan")
    for made in attempts.values():
        if made.record and made.record.departure:
            raise BadInput(
                f"{plot}: not written, as the figure shows the paper's model, and the "
                f"{made.record.departure} of --env-class is another; leave out --plot"
            )
    if len(attempts) == 1:
        ((method, made),) = attempts.items()
        draw_plan(instance, made.plan, method, plot, made.shielded)
        return
    plans = {method: made.plan for method, made in attempts.items()}
    marks = {name: made.shielded for name, made in attempts.items() if made.shielded is not None}
    draw_plan(instance, plans, "", plot, marks)
