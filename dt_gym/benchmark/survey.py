"""Warns if a trace has too few windows, or too few feasible ones, to train and evaluate on."""

from typing import Any

from ..envs.setup import sampler_for
from ..errors import Infeasible
from ..files import PathLike
from ..methods.solve import bound_if_known
from ..traces.options import TraceOptions
from ..traces.reader import Trace
from ..traces.windows import NoWindow, load_trace

WINDOWS = 15
_BOUND_S = 1.0


def survey(path: PathLike, environment: dict[str, Any]) -> tuple[Trace, list[str]]:
    """Return the trace and the warnings about it, under the environment's settings."""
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
    starts, causes = windows.apart(WINDOWS)[0], []
    for start in starts:
        try:
            if bound_if_known(windows.instance(sampler, start), _BOUND_S) is None:
                break
        except Infeasible as error:
            causes.append(error)
    if 2 * len(causes) > len(starts):
        warnings.append(
            f"{len(causes)} of {len(starts)} windows tried are infeasible: {causes[0]} "
            "(with --set NAME=VALUE), and check --tx-power-dbm"
        )
    return trace, warnings
