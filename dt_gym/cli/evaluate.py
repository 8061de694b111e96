"""`dt-gym evaluate`: compare methods on the same instances."""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import unknown
from ..methods.options import MODELS
from .options import METHOD_HELP, Json, with_environment, with_flags
from .output import print_json, print_rows, quiet

_CAUSES = {
    "infeasible": "proven infeasible",
    "gaps": "skipped for gaps",
    "no_plan": "left out with no known plan",
}


@with_environment
@with_flags(*MODELS, without=["suite", "isolate"])
def command(
    environment: dict[str, Any],
    options: dict[str, Any],
    methods: Annotated[list[str], Argument(help=METHOD_HELP)],
    suite: Annotated[
        list[str] | None,
        Option(help="A frozen suite, or all; paper by default. May be repeated."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Compare methods on the same instances."""
    from ..benchmark.evaluation import comparison

    reports = []
    for name in _suites(suite or []):
        with quiet():
            used, rows = comparison(methods, name, isolate=True, **options, **environment)
        report = {
            "suite": used.name,
            "version": used.version,
            "hash": used.hash,
            "sealed": options.get("sealed", False),
            "episodes": rows[0].episodes,
            "left_out": {"infeasible": 0, "gaps": 0} | used.left_out,
        }
        if as_json:
            reports.append(report | {"rows": list(map(asdict, rows))})
        else:
            print_rows(_title(report), rows)
            _print_worst_episodes(rows, used.name if used.version else None)
    if as_json:
        print_json(reports[0] if len(reports) == 1 else {"suites": reports})


def _suites(given: list[str]) -> list[str | None]:
    """Return each suite that is named, once. A misspelt one is refused before any is played."""
    from ..benchmark.suites import SIZES

    names: list[str | None] = []
    for name in given:
        if name != "all" and name not in SIZES:
            raise unknown("suite", name, [*SIZES, "all"])
        names += list(SIZES) if name == "all" else [name]
    return list(dict.fromkeys(names)) or [None]


def _title(report: dict[str, Any]) -> str:
    name = f"{report['suite']}, sealed" if report["sealed"] else report["suite"]
    left_out = [f"{n} {_CAUSES[cause]}" for cause, n in report["left_out"].items() if n]
    return ", ".join([f"{name}: {report['episodes']} episodes", *left_out])


def _print_worst_episodes(rows: list[Any], frozen_suite: str | None) -> None:
    from ..leaderboard.columns import full_label

    if rows[0].episodes <= len(rows[0].worst_episodes):
        return
    for row in rows:
        print(f"{full_label(row)}: worst episodes {', '.join(map(str, row.worst_episodes))}")
    if frozen_suite:
        episode = rows[-1].worst_episodes[0]
        print(f"to look at one: dt-gym draw --suite {frozen_suite} --episode {episode}")
