"""For editors: the functions that take options, with each option written out.

Made by `python docs/write_signatures.py`. A comment above each function says where its code is.
"""
# fmt: off
# ruff: noqa

import collections.abc
import dt_gym.benchmark.rows
import dt_gym.methods.attempt
import dt_gym.model.instance
import dt_gym.model.plan
import os
import pandas
import typing

# The code is in dt_gym.benchmark.evaluation.
def compare(
    methods: collections.abc.Sequence[typing.Any] | collections.abc.Mapping[str, typing.Any],
    suite: str | None = None,
    *,
    instances: str | os.PathLike[str] | collections.abc.Sequence[dt_gym.model.instance.Instance] | None = None,
    episodes: int | None = None,
    frozen: bool = True,
    sealed: bool = False,
    env_class: typing.Any = None,
    shield: bool = False,
    time_limit_s: float | None = None,
    actions: str | None = None,
    wrap: typing.Any = None,
    normalize: typing.Any = None,
    per_device: bool | None = None,
    step_limit_s: float | None = None,
    deterministic: bool = True,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    isolate: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    name: str | None = None,
    author: str | None = None,
    link: str | None = None,
    **environment: typing.Any,
) -> list[dt_gym.benchmark.rows.Row]:
    """Score several methods on the same instances, and return a row for each, best first.

    Each of `methods` is as for `evaluate`. Training runs that differ only in their seed share a
    row. To name and group methods yourself, give `{name: a method or a list of its seeds}`.

    Options:

    - `suite`: The name of a frozen suite; `paper` by default.
    - `instances`: A folder of instance files to play instead. In Python, also a list of instances.
    - `episodes`: How many instances to play at most.
    - `frozen`: Whether settings that equal a scenario's select its frozen suite. If not, they get
      draws like any other settings, so that results at different settings can be compared.
    - `sealed`: Draw the suite anew, and keep its instances out of a policy's process.
    - `env_class`: A variant of the model to play in: a subclass of `PlainEnv`, or `file.py:Class`.
    - `shield`: Make a causal policy's actions safe, unless it has a `shield` attribute of its own.
    - `time_limit_s`: The seconds that a method gets for an episode.
    - `actions`: The kind of action that the policy was trained with: `raw`, `targets` or `pick`. By
      default its own `actions` attribute, or `raw`.
    - `wrap`: A function, or `file.py:function`, that puts training's wrappers around an
      environment.
    - `normalize`: The trained `VecNormalize` or `NormalizeObservation`, or `file.py:object`; False
      (as a flag, `none`) for no statistics. By default those that a Stable-Baselines3 model brings.
    - `per_device`: Ask the policy once for each device, on that device's features alone. By default
      its spaces tell.
    - `step_limit_s`: The seconds that a causal policy gets for one decision.
    - `deterministic`: Whether a model takes its likeliest action. If not, its actions are sampled.
    - `seed`: Seeds the method's random numbers, so that it repeats. It changes no instance.
    - `jobs`: The number of worker processes; -1 for one a core.
    - `scheduler`: The address of a Dask scheduler, to run on its cluster.
    - `isolate`: Run the method in a worker process, which a time limit can stop.
    - `out`: A folder for result files, from which an interrupted run resumes.
    - `overwrite`: Replace the results that `out` holds.
    - `name`: A name for your methods, which makes them the training seeds of one agent. Built-in
      methods keep their own names when they stand beside yours.
    - `author`: Who made the method. It is stored with the results, and shown on the leaderboard.
    - `link`: An http or https address of the method's paper or code, stored and shown like
      `author`.
    - `environment`: Keyword arguments of `DigitalTwin-v0`, such as `devices` or `trace`, and the
      settings that `env_class` adds. The instances are then drawn with these.
    """

# The code is in dt_gym.experiments.recording.
def curve_recorder(
    out: str | os.PathLike[str],
    *,
    name: str | None = None,
    episodes: int = 50,
    resume: bool = False,
    overwrite: bool = False,
    shield: bool = False,
    actions: str | None = None,
    wrap: typing.Any = None,
    normalize: typing.Any = None,
    per_device: bool | None = None,
    env_class: typing.Any = None,
    **environment: typing.Any,
) -> collections.abc.Callable[..., dict[str, typing.Any]]:
    """Return a function `record(steps, policy, **numbers)` to call from any training loop.

    Each call scores the policy on fixed validation draws, adds that to the `history.json` that
    `curves` reads, and returns it. `policy` is any method that `evaluate` takes; a
    `file.py:object` is loaded anew each time. `numbers`, such as a loss, are stored with it;
    `price_<kind>` and `failures_<kind>` are drawn as for our own learners. The time between the
    calls counts as training time. A call with the same `steps` as the last one replaces it.

    - `out`: the run's folder.
    - `name`: the curve's name. Runs that share it are seeds of one agent.
    - `episodes`: the number of validation draws.
    - `resume`: go on with the folder's history, if it was recorded with the same options.
    - `overwrite`: replace the folder's history.
    - `environment`: the keywords of `DigitalTwin-v0` that the policy is trained on, such as
      `scenario`, and the settings that `env_class` adds.

    Options:

    - `shield`: Make a causal policy's actions safe, unless it has a `shield` attribute of its own.
    - `actions`: The kind of action that the policy was trained with: `raw`, `targets` or `pick`. By
      default its own `actions` attribute, or `raw`.
    - `wrap`: A function, or `file.py:function`, that puts training's wrappers around an
      environment.
    - `normalize`: The trained `VecNormalize` or `NormalizeObservation`, or `file.py:object`; False
      (as a flag, `none`) for no statistics. By default those that a Stable-Baselines3 model brings.
    - `per_device`: Ask the policy once for each device, on that device's features alone. By default
      its spaces tell.
    - `env_class`: A variant of the model to play in: a subclass of `PlainEnv`, or `file.py:Class`.
    """

# The code is in dt_gym.experiments.curves.
def curves(
    runs: str | os.PathLike[str] | collections.abc.Sequence[str | os.PathLike[str]] | collections.abc.Mapping[str, str | os.PathLike[str] | collections.abc.Sequence[str | os.PathLike[str]]],
    against: collections.abc.Sequence[typing.Any] = (),
    *,
    out: str | os.PathLike[str] | None = None,
    x: str = 'steps',
    y: str | collections.abc.Sequence[str] | None = None,
    env_class: typing.Any = None,
    environment: collections.abc.Mapping[str, typing.Any] | None = None,
    overwrite: bool = False,
    time_limit_s: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    isolate: bool = False,
) -> pandas.DataFrame:
    """Return the learning curves of training runs as a frame, with a line for each validation.

    The columns are `method`, `steps`, `seconds`, `seeds`, `score`, `feasible`, `gap`, `delay_s`
    and `return`, a variant's `objective` and measures, and any numbers that the runs recorded. They
    are means over an agent's seeds, and columns such as `score_low` and `score_high` hold the worst
    and the best seed. The lower bound and each method of `against` have one line, with no steps.
    `plot_curves` draws the frame.

    - `runs`: folders of `dt-gym train`, `CurveCallback` or `curve_recorder`. Runs that differ only
      in their seed make one curve. To group and name them yourself, give `{name: folders}`.
    - `against`: methods, as for `compare`, to play on the draws that all runs were validated on,
      in the model that the runs were trained in.
    - `out`: a folder for `curves.csv`, the figure as PDF and PNG, and the result files of
      `against`, which a later call uses again unless `overwrite` is set.
    - `x`, `y`: what that figure shows, as for `plot_curves`.
    - `env_class`: the class in which `against` plays, if the runs cannot find their own again, or
      were trained in several.
    - `environment`: the keywords that the runs were trained with, if their history could not
      store them (a channel that is a function) or their trace has moved.

    Options:

    - `overwrite`: Replace the results that `out` holds.
    - `time_limit_s`: The seconds that a method gets for an episode.
    - `jobs`: The number of worker processes; -1 for one a core.
    - `scheduler`: The address of a Dask scheduler, to run on its cluster.
    - `isolate`: Run the method in a worker process, which a time limit can stop.
    """

# The code is in dt_gym.benchmark.evaluation.
def evaluate(
    method: typing.Any,
    suite: str | None = None,
    *,
    instances: str | os.PathLike[str] | collections.abc.Sequence[dt_gym.model.instance.Instance] | None = None,
    episodes: int | None = None,
    frozen: bool = True,
    sealed: bool = False,
    env_class: typing.Any = None,
    shield: bool = False,
    time_limit_s: float | None = None,
    actions: str | None = None,
    wrap: typing.Any = None,
    normalize: typing.Any = None,
    per_device: bool | None = None,
    step_limit_s: float | None = None,
    deterministic: bool = True,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    isolate: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    name: str | None = None,
    author: str | None = None,
    link: str | None = None,
    **environment: typing.Any,
) -> dt_gym.benchmark.rows.Row:
    """Score one method, and return its row.

    `method` is a built-in method's name, a training run's folder, `"file.py:object"`,
    `"module:object"`, or the policy or planner itself. A list is the training seeds of one agent.
    A policy that needs its own library's loop is scored with `Scored` instead.

    An episode in which the method fails scores 0. Any other failure raises `RunFailed`.

    Options:

    - `suite`: The name of a frozen suite; `paper` by default.
    - `instances`: A folder of instance files to play instead. In Python, also a list of instances.
    - `episodes`: How many instances to play at most.
    - `frozen`: Whether settings that equal a scenario's select its frozen suite. If not, they get
      draws like any other settings, so that results at different settings can be compared.
    - `sealed`: Draw the suite anew, and keep its instances out of a policy's process.
    - `env_class`: A variant of the model to play in: a subclass of `PlainEnv`, or `file.py:Class`.
    - `shield`: Make a causal policy's actions safe, unless it has a `shield` attribute of its own.
    - `time_limit_s`: The seconds that a method gets for an episode.
    - `actions`: The kind of action that the policy was trained with: `raw`, `targets` or `pick`. By
      default its own `actions` attribute, or `raw`.
    - `wrap`: A function, or `file.py:function`, that puts training's wrappers around an
      environment.
    - `normalize`: The trained `VecNormalize` or `NormalizeObservation`, or `file.py:object`; False
      (as a flag, `none`) for no statistics. By default those that a Stable-Baselines3 model brings.
    - `per_device`: Ask the policy once for each device, on that device's features alone. By default
      its spaces tell.
    - `step_limit_s`: The seconds that a causal policy gets for one decision.
    - `deterministic`: Whether a model takes its likeliest action. If not, its actions are sampled.
    - `seed`: Seeds the method's random numbers, so that it repeats. It changes no instance.
    - `jobs`: The number of worker processes; -1 for one a core.
    - `scheduler`: The address of a Dask scheduler, to run on its cluster.
    - `isolate`: Run the method in a worker process, which a time limit can stop.
    - `out`: A folder for result files, from which an interrupted run resumes.
    - `overwrite`: Replace the results that `out` holds.
    - `name`: A name for your methods, which makes them the training seeds of one agent. Built-in
      methods keep their own names when they stand beside yours.
    - `author`: Who made the method. It is stored with the results, and shown on the leaderboard.
    - `link`: An http or https address of the method's paper or code, stored and shown like
      `author`.
    - `environment`: Keyword arguments of `DigitalTwin-v0`, such as `devices` or `trace`, and the
      settings that `env_class` adds. The instances are then drawn with these.
    """

# The code is in dt_gym.methods.solve.
def run(
    instance: dt_gym.model.instance.Instance,
    method: typing.Any,
    *,
    episode: int = 0,
    shield: bool = False,
    time_limit_s: float | None = None,
    actions: str | None = None,
    wrap: typing.Any = None,
    normalize: typing.Any = None,
    per_device: bool | None = None,
    deterministic: bool = True,
    seed: int | None = None,
    isolate: bool = False,
    env_class: typing.Any = None,
    **environment: typing.Any,
) -> dt_gym.methods.attempt.Attempt:
    """Like `solve`, but return the plan together with all else that is known of the episode.

    The result has the attributes `plan`, `seconds`, `report` and `shielded`. The last says where
    the shield changed an action, as `[slot, device]`, for `plot_plan`. With `env_class`, `record`
    holds what the variant measured, such as `record.feasible` and `record.objective`.

    - `episode`: the number that chooses a variant's own draws, and with `seed` the method's.
    - `environment`: the settings that `env_class` adds. All others are the instance's.

    Options:

    - `shield`: Make a causal policy's actions safe, unless it has a `shield` attribute of its own.
    - `time_limit_s`: The seconds that a method gets for an episode.
    - `actions`: The kind of action that the policy was trained with: `raw`, `targets` or `pick`. By
      default its own `actions` attribute, or `raw`.
    - `wrap`: A function, or `file.py:function`, that puts training's wrappers around an
      environment.
    - `normalize`: The trained `VecNormalize` or `NormalizeObservation`, or `file.py:object`; False
      (as a flag, `none`) for no statistics. By default those that a Stable-Baselines3 model brings.
    - `per_device`: Ask the policy once for each device, on that device's features alone. By default
      its spaces tell.
    - `deterministic`: Whether a model takes its likeliest action. If not, its actions are sampled.
    - `seed`: Seeds the method's random numbers, so that it repeats. It changes no instance.
    - `isolate`: Run the method in a worker process, which a time limit can stop.
    - `env_class`: A variant of the model to play in: a subclass of `PlainEnv`, or `file.py:Class`.
    """

# The code is in dt_gym.methods.solve.
def solve(
    instance: dt_gym.model.instance.Instance,
    method: typing.Any = 'alternating',
    *,
    episode: int = 0,
    shield: bool = False,
    time_limit_s: float | None = None,
    actions: str | None = None,
    wrap: typing.Any = None,
    normalize: typing.Any = None,
    per_device: bool | None = None,
    deterministic: bool = True,
    seed: int | None = None,
    isolate: bool = False,
    env_class: typing.Any = None,
    **environment: typing.Any,
) -> dt_gym.model.plan.Plan:
    """Return the plan that a method makes for one instance. A causal method may break a limit.

    Raises `Infeasible` if no plan exists, and `NoPlanFound` if a planner merely found none.

    - `method`: a built-in method's name, a training run's folder, `"file.py:object"`,
      `"module:object"`, or the policy or planner itself.
    - `episode`: the number that chooses a variant's own draws, and with `seed` the method's.
    - `environment`: the settings that `env_class` adds. All others are the instance's.

    Options:

    - `shield`: Make a causal policy's actions safe, unless it has a `shield` attribute of its own.
    - `time_limit_s`: The seconds that a method gets for an episode.
    - `actions`: The kind of action that the policy was trained with: `raw`, `targets` or `pick`. By
      default its own `actions` attribute, or `raw`.
    - `wrap`: A function, or `file.py:function`, that puts training's wrappers around an
      environment.
    - `normalize`: The trained `VecNormalize` or `NormalizeObservation`, or `file.py:object`; False
      (as a flag, `none`) for no statistics. By default those that a Stable-Baselines3 model brings.
    - `per_device`: Ask the policy once for each device, on that device's features alone. By default
      its spaces tell.
    - `deterministic`: Whether a model takes its likeliest action. If not, its actions are sampled.
    - `seed`: Seeds the method's random numbers, so that it repeats. It changes no instance.
    - `isolate`: Run the method in a worker process, which a time limit can stop.
    - `env_class`: A variant of the model to play in: a subclass of `PlainEnv`, or `file.py:Class`.
    """

# The code is in dt_gym.experiments.sweeps.
def sweep(
    methods: collections.abc.Sequence[typing.Any] | collections.abc.Mapping[str, typing.Any],
    over: str,
    values: collections.abc.Iterable[typing.Any],
    *,
    x: str | None = None,
    y: str | None = None,
    frozen: bool = False,
    suite: str | None = None,
    instances: str | os.PathLike[str] | collections.abc.Sequence[dt_gym.model.instance.Instance] | None = None,
    episodes: int | None = None,
    sealed: bool = False,
    env_class: typing.Any = None,
    shield: bool = False,
    time_limit_s: float | None = None,
    actions: str | None = None,
    wrap: typing.Any = None,
    normalize: typing.Any = None,
    per_device: bool | None = None,
    step_limit_s: float | None = None,
    deterministic: bool = True,
    seed: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    isolate: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    name: str | None = None,
    author: str | None = None,
    link: str | None = None,
    **environment: typing.Any,
) -> pandas.DataFrame:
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

    Options:

    - `env_class`: A variant of the model to play in: a subclass of `PlainEnv`, or `file.py:Class`.
    - `shield`: Make a causal policy's actions safe, unless it has a `shield` attribute of its own.
    - `time_limit_s`: The seconds that a method gets for an episode.
    - `actions`: The kind of action that the policy was trained with: `raw`, `targets` or `pick`. By
      default its own `actions` attribute, or `raw`.
    - `wrap`: A function, or `file.py:function`, that puts training's wrappers around an
      environment.
    - `normalize`: The trained `VecNormalize` or `NormalizeObservation`, or `file.py:object`; False
      (as a flag, `none`) for no statistics. By default those that a Stable-Baselines3 model brings.
    - `per_device`: Ask the policy once for each device, on that device's features alone. By default
      its spaces tell.
    - `step_limit_s`: The seconds that a causal policy gets for one decision.
    - `deterministic`: Whether a model takes its likeliest action. If not, its actions are sampled.
    - `seed`: Seeds the method's random numbers, so that it repeats. It changes no instance.
    - `jobs`: The number of worker processes; -1 for one a core.
    - `scheduler`: The address of a Dask scheduler, to run on its cluster.
    - `isolate`: Run the method in a worker process, which a time limit can stop.
    - `overwrite`: Replace the results that `out` holds.
    - `name`: A name for your methods, which makes them the training seeds of one agent. Built-in
      methods keep their own names when they stand beside yours.
    - `author`: Who made the method. It is stored with the results, and shown on the leaderboard.
    - `link`: An http or https address of the method's paper or code, stored and shown like
      `author`.
    """
