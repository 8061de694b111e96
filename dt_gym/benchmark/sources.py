"""The instances to play on, from a suite, folder, scenario or trace, and their lower bounds."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..console import note, progress
from ..envs.penalties import Penalties
from ..envs.setup import CHANGEABLE, configure, sampler_for
from ..errors import BadInput, Infeasible, about, unknown
from ..files import PathLike
from ..methods.options import MODELS, OPTIONS, SourceOptions, option_names
from ..methods.solve import bound_if_known
from ..model.instance import Instance
from ..model.limits import Limits
from ..model.sampler import Sampler
from ..model.settings import scenario_settings
from ..optimum.bound import lower_bound
from ..optimum.relaxation import require_plannable
from ..traces.options import TraceOptions
from ..user_files import forget
from ..variants.bound import require_solvable, variant_bound
from ..variants.checks import check_on_instance
from ..variants.variant import Variant, split_variant
from .results import Episode
from .suites import SIZES, Suite, frozen_suite

if TYPE_CHECKING:
    from ..traces.reader import Trace

DEFAULT_EPISODES = 100
_SURVEYED_WINDOWS, _SURVEY_BOUND_S = 15, 1.0


def variant_and_settings(
    source: SourceOptions, given: Iterable[str]
) -> tuple[Variant | None, dict[str, Any]]:
    """Return the variant to play in, if any, and the other settings.

    `given` are the names of all keywords of the call. One that is unknown or ambiguous is refused.
    """
    if source.suite and source.suite not in SIZES:
        raise unknown("suite", source.suite, SIZES)
    forget(source.env_class)
    variant, settings = split_variant(source.environment | {"env_class": source.env_class})
    if others := sorted(settings.keys() - {*CHANGEABLE, "render_mode"}):
        raise unknown("option", others[0], [*option_names(MODELS, ["environment"]), *CHANGEABLE])
    if variant and (both := sorted(variant.settings.keys() & OPTIONS.keys() & set(given))):
        raise BadInput(
            f"{both[0]} is both an option of scoring and a setting of {variant.name}; "
            "give the class's attribute another name"
        )
    return variant, settings


def choose(
    suite: str | None,
    instances: PathLike | Sequence[Instance] | None,
    episodes: int | None,
    environment: dict[str, Any],
    frozen: bool = True,
    variant: Variant | None = None,
) -> Suite:
    """Return the suite that the arguments of `evaluate` describe."""
    changes = dict(environment)
    scenario = changes.pop("scenario", None)
    if instances is not None:
        if suite or environment:
            raise BadInput("instances bring their own limits; leave out suite, trace and settings")
        return _checked_and_bounded("instances", read_instances(instances, episodes), variant)
    if suite and ("trace" in changes or scenario not in (None, suite)):
        raise BadInput("a suite is frozen; leave out the suite to use a trace or another scenario")
    name = suite or scenario or "paper"
    if "trace" in changes:
        sampler, _ = configure(name, {"split": "test"} | changes)
        windows, gaps = trace_windows(sampler, episodes or DEFAULT_EPISODES)
        return _checked_and_bounded("trace", windows, variant, gaps)
    sampler, _ = configure(name, changes)
    if frozen and sampler == Sampler(scenario_settings(name)):
        if given := sorted(changes.keys() - Penalties.model_fields.keys()):
            note(
                f"with {', '.join(given)} at the default this is the frozen suite {name}, whose "
                "instances are not the draws that other values get; to compare values, use "
                "dt_gym.sweep (dt-gym sweep), or give frozen=False (--no-frozen)"
            )
        if variant is None:
            return frozen_suite(name)
        check_on_instance(variant, frozen_suite(name).instances[0])
        return frozen_in(variant, name, episodes)
    require_boundable(sampler.settings, variant)
    drawn = sampler.instances(episodes or SIZES[name], "evaluation")
    if frozen and variant is None:
        note(f"this is not the frozen suite {name}, so its results cannot go on the leaderboard")
    return _checked_and_bounded(f"{name}-changed", drawn, variant)


def _checked_and_bounded(
    name: str, instances: Sequence[Instance], variant: Variant | None, gaps: int = 0
) -> Suite:
    if variant is not None:
        check_on_instance(variant, instances[0])
    return bounded(name, instances, gaps, variant=variant)


def frozen_in(variant: Variant, name: str, episodes: int | None) -> Suite:
    """Return the first instances of a frozen suite, to be played in a variant."""
    frozen = frozen_suite(name)
    suite = bounded(name, frozen.instances[:episodes], variant=variant)
    return replace(suite, paper_bounds_s=frozen.bounds_s[:episodes])


def require_boundable(limits: Limits, variant: Variant | None) -> None:
    """Refuse, before anything is drawn, a size for which no lower bound can be computed."""
    require_plannable(limits)
    if variant is not None and variant.has_problem:
        require_solvable(limits)


def bounded(
    name: str,
    instances: Sequence[Instance],
    gaps: int = 0,
    show: bool = True,
    variant: Variant | None = None,
) -> Suite:
    """Return a suite with its lower bounds. What is proven infeasible is left out and counted.

    A variant without a problem gets no bounds here; see `bounds_after_playing`.
    """
    if variant is not None:
        name = f"{name}-{variant.name}"
    unbounded = Suite(name, list(instances), [None] * len(instances), variant=variant)
    unbounded.left_out.update(infeasible=0, gaps=gaps)
    if variant is not None and not variant.has_problem:
        return unbounded
    bounds_s, causes = _bounds(instances, variant, show)
    if len(causes) == len(instances):
        raise Infeasible(f"none of the {len(instances)} episodes has a feasible plan: {causes[0]}")
    if causes and show:
        note(f"left out {len(causes)} of {len(instances)} episodes as infeasible: {causes[0]}")
    return only_bounded(unbounded, bounds_s)


def bounds_after_playing(suite: Suite, played: Sequence[Episode]) -> list[float | None]:
    """Return the bounds against which a suite's episodes are scored, once all have been played.

    They are the suite's own, except in a variant without a problem. That one gets the bounds of
    the paper's model if the checker agreed with it in every episode, and otherwise none.
    """
    if suite.variant is None or suite.variant.has_problem:
        return suite.bounds_s
    records = [episode.record for episode in played if episode.record is not None]
    if not records or any(record["departure"] for record in records):
        return suite.bounds_s
    if not suite.paper_bounds_s:
        suite.paper_bounds_s.extend(_bounds(suite.instances, None, show=False)[0])
    return suite.paper_bounds_s


def why_no_score(
    suite: Suite, played: Sequence[Episode], bounds_s: Sequence[float | None]
) -> str | None:
    """Return the note for a variant that turned out to have no bound; None if it has one."""
    departures = (episode.record["departure"] for episode in played if episode.record)
    departure = next(filter(None, departures), None)
    if suite.variant is None or departure is None or any(one is not None for one in bounds_s):
        return None
    return (
        f"{suite.variant.name} has no score or gap, as its {departure} is not that of the paper's "
        "model; compare by feasible, objective and objective_difference, or give the class an "
        "extend_problem for a bound of its own (docs/variants.md)"
    )


def only_bounded(suite: Suite, bounds_s: Sequence[float | None]) -> Suite:
    """Return the suite with these bounds, and without the instances that lack one, if any has."""
    kept = [place for place, bound_s in enumerate(bounds_s) if bound_s is not None]
    if not kept or list(bounds_s) == suite.bounds_s:
        return suite
    return replace(
        suite,
        instances=[suite.instances[place] for place in kept],
        bounds_s=[bounds_s[place] for place in kept],
        numbers=[suite.numbers[place] for place in kept],
        left_out=suite.left_out | {"infeasible": len(bounds_s) - len(kept)},
    )


def _bounds(
    instances: Sequence[Instance], variant: Variant | None, show: bool
) -> tuple[list[float | None], list[Infeasible]]:
    """Return each instance's bound, with None where it is infeasible, and the proofs of that."""
    bounds_s: list[float | None] = []
    causes = []
    with progress("lower bounds", len(instances), show) as done:
        for number, instance in enumerate(instances):
            try:
                if variant is None:
                    bounds_s.append(lower_bound(instance))
                else:
                    bounds_s.append(variant_bound(variant, instance, number))
            except Infeasible as error:
                bounds_s.append(None)
                causes.append(error)
            done(number + 1)
    return bounds_s, causes


def trace_windows(sampler: Sampler, count: int, place: str = "") -> tuple[list[Instance], int]:
    """Return up to `count` windows of a trace that do not overlap, and how many had gaps."""
    windows: Any = sampler.channel
    with about(windows.trace.path):
        require_plannable(sampler.settings)
    starts, gaps = windows.apart(count)
    text = (
        f"{len(starts)} windows from the part {windows.split!r} of the trace; "
        f"skipped {gaps} with a gap of more than two rows"
    )
    note(f"{place}: {text}" if place else text)
    return [windows.instance(sampler, start) for start in starts], gaps


def survey(path: PathLike, environment: dict[str, Any]) -> tuple["Trace", list[str]]:
    """Return a trace, with warnings if it has too few windows or too few feasible ones."""
    from ..traces.windows import NoWindow, load_trace  # Imported late, as it loads pandas.

    options = {name: v for name, v in environment.items() if name in TraceOptions.model_fields}
    trace, warnings = load_trace(path, TraceOptions(**options)), []
    try:
        sampler = sampler_for({"split": "all", **environment, "trace": path})
    except NoWindow as error:
        return trace, [str(error)]
    try:
        sampler_for({"split": "test", **environment, "trace": path})
    except NoWindow as error:
        warnings.append(str(error))
    windows: Any = sampler.channel
    starts, causes = windows.apart(_SURVEYED_WINDOWS)[0], []
    for start in starts:
        try:
            if bound_if_known(windows.instance(sampler, start), _SURVEY_BOUND_S) is None:
                break
        except Infeasible as error:
            causes.append(error)
    if 2 * len(causes) > len(starts):
        warnings.append(
            f"{len(causes)} of {len(starts)} windows tried are infeasible: {causes[0]} "
            "(with --set NAME=VALUE), and check --tx-power-dbm"
        )
    return trace, warnings


def read_instances(
    instances: PathLike | Sequence[Instance], episodes: int | None
) -> list[Instance]:
    """Return the first instances of a list, or of a folder in the order of its file names."""
    if isinstance(instances, Sequence) and not isinstance(instances, str):
        if not instances or not all(isinstance(x, Instance) for x in instances):
            raise BadInput("instances must be a folder, or a list of dt_gym.Instance")
        return list(instances[:episodes])
    folder = Path(instances)
    files = [folder] if folder.is_file() else sorted(folder.glob("*.[jJ][sS][oO][nN]"))
    if not files:
        raise BadInput(f"{folder}: holds no .json instance; write some with dt-gym draw")
    return list(map(_plannable, files[:episodes]))


def _plannable(file: Path) -> Instance:
    instance = Instance.load(file)
    with about(file):
        require_plannable(instance)
    return instance
