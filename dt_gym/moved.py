"""Released import paths and names that have since changed. The old ones keep working."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

MOVED = {
    "dt_agents.algorithms": "dt_agents.learners.sb3.base",
    "dt_agents.arena": "dt_agents.learners.sb3.training_envs",
    "dt_agents.checkpoint": "dt_agents.learners.sb3.learner",
    "dt_agents.compact": "dt_agents.networks.compact",
    "dt_agents.curve": "dt_gym.pictures.curves",
    "dt_agents.direct": "dt_agents.learners.direct",
    "dt_agents.events": "dt_agents.learners.base",
    "dt_agents.evolution": "dt_agents.learners.evolution",
    "dt_agents.general": "dt_agents.shipped",
    "dt_agents.gradient": "dt_agents.learners.sb3.learner",
    "dt_agents.imitation": "dt_agents.learners.sb3.learner",
    "dt_agents.learners.pricing": "dt_agents.learners.base",
    "dt_agents.learners.registry": "dt_agents.config",
    "dt_agents.learners.sb3.building": "dt_agents.learners.sb3.base",
    "dt_agents.learners.sb3.checkpoint": "dt_agents.learners.sb3.learner",
    "dt_agents.learners.sb3.imitation": "dt_agents.learners.sb3.learner",
    "dt_agents.learners.sb3.off_policy": "dt_agents.learners.sb3.subclasses",
    "dt_agents.learners.sb3.rollouts": "dt_agents.learners.sb3.subclasses",
    "dt_agents.learners.td3": "dt_agents.learners.ddpg",
    "dt_agents.network": "dt_agents.networks.actor",
    "dt_agents.off_policy": "dt_agents.learners.sb3.subclasses",
    "dt_agents.policies": "dt_agents.networks.sb3_policies",
    "dt_agents.reinforce": "dt_agents.learners.reinforce",
    "dt_agents.user_code": "dt_agents.environments",
    "dt_agents.validating": "dt_agents.training",
    "dt_agents.validation": "dt_gym.experiments.validation",
    "dt_baselines.alternating.iterate": "dt_baselines.alternating.offloading",
    "dt_baselines.schedulers.max_age": "dt_baselines.schedulers.ranked",
    "dt_baselines.schedulers.present": "dt_baselines.schedulers.needs",
    "dt_baselines.schedulers.proportional_fair": "dt_baselines.schedulers.ranked",
    "dt_baselines.tuned_power": "dt_baselines.equal_power",
    "dt_baselines.waiting": "dt_baselines.update_timing",
    "dt_gym.benchmark.dataset": "dt_gym.datasets.writing",
    "dt_gym.benchmark.episode_scores": "dt_gym.benchmark.summaries",
    "dt_gym.benchmark.figures": "dt_gym.experiments.paper_figures",
    "dt_gym.benchmark.leaderboard": "dt_gym.leaderboard.ranking",
    "dt_gym.benchmark.one_episode": "dt_gym.benchmark.episode_log",
    "dt_gym.benchmark.page": "dt_gym.leaderboard.page",
    "dt_gym.benchmark.plain_json": "dt_gym.files",
    "dt_gym.benchmark.runner": "dt_gym.benchmark.grid",
    "dt_gym.benchmark.scorecard": "dt_gym.benchmark.own_loop",
    "dt_gym.benchmark.scored_team": "dt_gym.benchmark.scored_pettingzoo",
    "dt_gym.benchmark.scoring": "dt_gym.benchmark.metrics",
    "dt_gym.benchmark.sealed": "dt_gym.benchmark.evaluation",
    "dt_gym.benchmark.survey": "dt_gym.benchmark.sources",
    "dt_gym.benchmark.tables": "dt_gym.leaderboard.tables",
    "dt_gym.benchmark.tally": "dt_gym.benchmark.summaries",
    "dt_gym.cli.frames": "dt_gym.cli.output",
    "dt_gym.datasets.references": "dt_gym.datasets.writing",
    "dt_gym.envs.animation": "dt_gym.cli.play",
    "dt_gym.envs.bulk": "dt_gym.envs.copies",
    "dt_gym.envs.kernel.airtime": "dt_gym.envs.kernel.decoder.airtime",
    "dt_gym.envs.kernel.best": "dt_gym.envs.kernel.schedule",
    "dt_gym.envs.kernel.kind": "dt_gym.envs.kernel.action_kind",
    "dt_gym.envs.kernel.kinds": "dt_gym.envs.kernel.registry",
    "dt_gym.envs.kernel.limits": "dt_gym.envs.state",
    "dt_gym.envs.kernel.observe_outlook": "dt_gym.envs.kernel.decoder.observe",
    "dt_gym.envs.kernel.outlook": "dt_gym.envs.kernel.decoder.estimates",
    "dt_gym.envs.kernel.pick": "dt_gym.envs.kernel.decoder.pick",
    "dt_gym.envs.kernel.pointers": "dt_gym.numba_private",
    "dt_gym.envs.kernel.targets": "dt_gym.envs.kernel.decoder.targets",
    "dt_gym.envs.kernel.transmit": "dt_gym.envs.kernel.radio",
    "dt_gym.envs.kernel.updates": "dt_gym.envs.kernel.shield.updates",
    "dt_gym.envs.threads": "dt_gym.threads",
    "dt_gym.envs.viewer": "dt_gym.pictures.scene",
    # Where Python looks for `from dt_gym.paper import figures`.
    "dt_gym.experiments.figures": "dt_gym.experiments.paper_figures",
    "dt_gym.experiments.sweep_runner": "dt_gym.benchmark.grid",
    "dt_gym.methods.adapters.advice": "dt_gym.methods.adapters.spaces",
    "dt_gym.methods.guest": "dt_gym.methods.isolation.worker_main",
    "dt_gym.methods.normalising": "dt_gym.methods.adapters.normalising",
    "dt_gym.methods.play": "dt_gym.methods.stepping",
    "dt_gym.methods.present": "dt_gym.methods.adapters.stand_in",
    "dt_gym.methods.remote": "dt_gym.methods.isolation.remote",
    "dt_gym.methods.spaces": "dt_gym.methods.adapters.spaces",
    "dt_gym.methods.user_files": "dt_gym.user_files",
    "dt_gym.methods.views": "dt_gym.methods.adapters.views",
    "dt_gym.methods.workers": "dt_gym.methods.isolation.processes",
    "dt_gym.model.episodes": "dt_gym.model.sampler",
    "dt_gym.model.indicators": "dt_gym.model.checker",
    "dt_gym.model.radio": "dt_gym.model.limits",
    "dt_gym.model.validation": "dt_gym.model.fields",
    "dt_gym.optimum.arrow": "dt_gym.optimum.interior_point.by_device",
    "dt_gym.optimum.interior": "dt_gym.optimum.interior_point.solver",
    "dt_gym.optimum.interior_point.compiling": "dt_gym.numba_cache",
    "dt_gym.optimum.path": "dt_gym.optimum.interior_point.steps",
    "dt_gym.optimum.progress": "dt_gym.optimum.deadline",
    "dt_gym.optimum.solution": "dt_gym.optimum.programme",
    "dt_gym.optimum.strip": "dt_gym.optimum.interior_point.by_slot",
    "dt_gym.paper": "dt_gym.experiments",
    "dt_gym.paper.figures": "dt_gym.experiments.paper_figures",
    "dt_gym.pictures.saving": "dt_gym.pictures.style",
    "dt_gym.pictures.signals": "dt_gym.traces.picture",
    "dt_gym.pictures.svg": "dt_gym.pictures.scores",
    "dt_gym.traces.arrays": "dt_gym.traces.formats.arrays",
    "dt_gym.traces.clocks": "dt_gym.traces.roles.time",
    "dt_gym.traces.columns": "dt_gym.traces.roles",
    "dt_gym.traces.columns.device_column": "dt_gym.traces.roles.device",
    "dt_gym.traces.columns.device_names": "dt_gym.traces.series",
    "dt_gym.traces.columns.roles": "dt_gym.traces.roles",
    "dt_gym.traces.columns.signal_columns": "dt_gym.traces.roles.signal",
    "dt_gym.traces.columns.signal_values": "dt_gym.traces.roles.units",
    "dt_gym.traces.columns.time_column": "dt_gym.traces.roles.time",
    "dt_gym.traces.columns.time_values": "dt_gym.traces.roles.dates",
    "dt_gym.traces.columns.vocabulary": "dt_gym.traces.roles.column_names",
    "dt_gym.traces.containers": "dt_gym.traces.formats.unpacking",
    "dt_gym.traces.decoding": "dt_gym.traces.formats.text_lines",
    "dt_gym.traces.devices": "dt_gym.traces.roles.device",
    "dt_gym.traces.documents": "dt_gym.traces.formats.json_text",
    "dt_gym.traces.events": "dt_gym.traces.formats.json_text",
    "dt_gym.traces.formats.decoding": "dt_gym.traces.formats.text_lines",
    "dt_gym.traces.formats.detect": "dt_gym.traces.formats",
    "dt_gym.traces.formats.json_documents": "dt_gym.traces.formats.json_text",
    "dt_gym.traces.formats.json_lines": "dt_gym.traces.formats.json_text",
    "dt_gym.traces.formats.orientation": "dt_gym.traces.formats.arrays",
    "dt_gym.traces.frames": "dt_gym.traces.formats.frames",
    "dt_gym.traces.keeping": "dt_gym.traces.cache",
    "dt_gym.traces.layout": "dt_gym.traces.formats.text_layout",
    "dt_gym.traces.lines": "dt_gym.traces.formats.text_lines",
    "dt_gym.traces.names": "dt_gym.traces.series",
    "dt_gym.traces.nested": "dt_gym.traces.formats.json_records",
    # Where Python looks for `from dt_gym.traces.columns import device_column`, and the like.
    "dt_gym.traces.roles.device_column": "dt_gym.traces.roles.device",
    "dt_gym.traces.roles.device_names": "dt_gym.traces.series",
    "dt_gym.traces.roles.roles": "dt_gym.traces.roles",
    "dt_gym.traces.roles.signal_columns": "dt_gym.traces.roles.signal",
    "dt_gym.traces.roles.signal_values": "dt_gym.traces.roles.units",
    "dt_gym.traces.roles.time_column": "dt_gym.traces.roles.time",
    "dt_gym.traces.roles.time_values": "dt_gym.traces.roles.dates",
    "dt_gym.traces.roles.vocabulary": "dt_gym.traces.roles.column_names",
    "dt_gym.traces.signals": "dt_gym.traces.roles.signal",
    "dt_gym.traces.text": "dt_gym.traces.formats.text",
    "dt_gym.traces.threads": "dt_gym.threads",
    "dt_gym.traces.times": "dt_gym.traces.roles.dates",
    "dt_gym.traces.typed": "dt_gym.traces.column",
    "dt_gym.traces.values": "dt_gym.traces.roles.units",
    "dt_gym.traces.variables": "dt_gym.traces.formats.array_files",
    "dt_gym.traces.vocabulary": "dt_gym.traces.roles.column_names",
    "dt_gym.traces.workbooks": "dt_gym.traces.formats.workbooks",
}
"""A released module, and where it is now. Both paths give the same module."""

RENAMED = {
    "dt_agents.agent:PRETRAINED": "dt_agents.shipped:PPO_FOLDER",
    "dt_agents.agent:Pretrained": "dt_agents.shipped:PpoAgent",
    "dt_agents.config:hyperparameter_help": "dt_agents.options:hyperparameter_help",
    "dt_agents.environments:Fingerprint": "dt_agents.run_folder:Fingerprint",
    "dt_agents.environments:is_at_hand": "dt_gym.experiments.stored_code:is_at_hand",
    "dt_agents.environments:remember": "dt_gym.experiments.stored_code:remember",
    "dt_agents.environments:resolve": "dt_gym.experiments.stored_code:find_stored",
    "dt_agents.learners.base:Algorithm": "dt_agents.config:Algorithm",
    "dt_agents.learners.direct:Direct": "dt_agents.learners.direct:DirectLearner",
    "dt_agents.learners.evolution:Evolution": "dt_agents.learners.evolution:EsLearner",
    "dt_agents.learners.reinforce:Reinforce": "dt_agents.learners.reinforce:ReinforceLearner",
    "dt_agents.learners.sb3.learner:Gradient": "dt_agents.learners.sb3.learner:Sb3Learner",
    "dt_agents.learners.sb3.training_envs:Arena": (
        "dt_agents.learners.sb3.training_envs:TrainingEnvs"
    ),
    "dt_agents.networks.actor:Kind": "dt_agents.networks.actor:Architecture",
    "dt_agents.shipped:GENERAL": "dt_agents.shipped:PRETRAINED_FOLDER",
    "dt_agents.shipped:General": "dt_agents.shipped:PretrainedAgent",
    "dt_baselines.schedulers.needs:Present": "dt_baselines.schedulers.needs:SlotNeeds",
    "dt_baselines.update_timing:Outlook": "dt_baselines.update_timing:UpdateValues",
    "dt_baselines.update_timing:outlook": "dt_baselines.update_timing:value_updates",
    "dt_gym.benchmark.evaluation:stored_suite": "dt_gym.benchmark.verification:stored_suite",
    "dt_gym.benchmark.metrics:Score": "dt_gym.benchmark.metrics:EpisodeMetrics",
    "dt_gym.benchmark.metrics:score_delay": "dt_gym.benchmark.metrics:metrics_from",
    "dt_gym.benchmark.metrics:score_plan": "dt_gym.benchmark.metrics:episode_metrics",
    "dt_gym.benchmark.metrics:summarise": "dt_gym.benchmark.metrics:average",
    "dt_gym.benchmark.own_loop:Scorecard": "dt_gym.benchmark.own_loop:OwnLoop",
    "dt_gym.benchmark.rows:Checked": "dt_gym.benchmark.results:Checked",
    "dt_gym.benchmark.rows:distinct_names": "dt_gym.benchmark.summaries:distinct_names",
    "dt_gym.benchmark.rows:ranked": "dt_gym.benchmark.summaries:ranked",
    "dt_gym.benchmark.scored:Scores": "dt_gym.benchmark.own_loop:ScoringMethods",
    "dt_gym.benchmark.summaries:EpisodeScores": "dt_gym.benchmark.summaries:ResultSummary",
    "dt_gym.benchmark.summaries:Tally": "dt_gym.benchmark.summaries:ResultSummary",
    "dt_gym.benchmark.summaries:episode_scores": "dt_gym.benchmark.summaries:summarise_result",
    "dt_gym.benchmark.summaries:tally": "dt_gym.benchmark.summaries:summarise_result",
    "dt_gym.experiments.output:common_name": "dt_gym.benchmark.summaries:common_name",
    "dt_gym.methods.player:plain_plan": "dt_gym.methods.attempt:taken_plan",
    "dt_gym.methods.options:with_grace": "dt_gym.methods.failures:with_grace",
    "dt_gym.methods.options:Options": "dt_gym.methods.options:PlayOptions",
    "dt_gym.methods.options:Description": "dt_gym.methods.identity:Description",
    "dt_gym.leaderboard.tables:as_latex": "dt_gym.leaderboard.latex:as_latex",
    "dt_gym.envs.base:Simulated": "dt_gym.envs.base:Settable",
    "dt_gym.envs.kernel.action_kind:Kind": "dt_gym.envs.kernel.action_kind:ActionKind",
    "dt_gym.envs.kernel.action_kind:three_a_device": (
        "dt_gym.envs.kernel.action_kind:three_per_device"
    ),
    "dt_gym.envs.kernel.jit:spliced": "dt_gym.envs.kernel.jit:inlined",
    "dt_gym.envs.kernel.maths:least": "dt_gym.envs.kernel.maths:minimum",
    "dt_gym.envs.kernel.maths:most": "dt_gym.envs.kernel.maths:maximum",
    "dt_gym.leaderboard.summary:shipped_tallies": "dt_gym.leaderboard.summary:shipped_scores",
    "dt_gym.optimum.highs:GRACE_S": "dt_gym.optimum.deadline:GRACE_S",
    "dt_gym.optimum.interior_point.by_device:Arrow": (
        "dt_gym.optimum.interior_point.by_device:ByDevice"
    ),
    "dt_gym.optimum.interior_point.solver:Interior": (
        "dt_gym.optimum.interior_point.solver:InteriorPointLp"
    ),
    "dt_gym.benchmark.parallel:Workers": "dt_gym.benchmark.parallel:Parallelism",
    "dt_gym.methods.adapters.stand_in:Known": "dt_gym.methods.adapters.stand_in:KnownLimits",
    "dt_gym.methods.adapters.stand_in:PresentEnv": "dt_gym.methods.adapters.stand_in:StandInEnv",
    "dt_gym.methods.isolation.processes:Pool": "dt_gym.methods.isolation.processes:WorkerPool",
    "dt_gym.methods.isolation.processes:Worker": (
        "dt_gym.methods.isolation.processes:WorkerProcess"
    ),
    "dt_gym.methods.isolation.remote:Remote": "dt_gym.methods.isolation.remote:RemotePlayer",
    "dt_gym.methods.isolation.remote:host": "dt_gym.methods.isolation.remote:make_player",
    "dt_gym.methods.isolation.worker_main:Raised": ("dt_gym.methods.failures:MethodError"),
    "dt_gym.methods.stepping:Game": "dt_gym.methods.stepping:HiddenEpisode",
    "dt_gym.methods.loading:digest": "dt_gym.user_files:file_digest",
    "dt_gym.methods.loading:is_users_module": "dt_gym.user_files:is_users_module",
    "dt_gym.methods.loading:users_files": "dt_gym.user_files:users_files",
    "dt_gym.methods.adapters.views:was_shielded": "dt_gym.methods.adapters.sb3:was_shielded",
    "dt_gym.methods.solve:check_time_limit": "dt_gym.methods.options:check_time_limit",
    "dt_gym.methods.solve:has_foresight": "dt_gym.methods.player:has_foresight",
    "dt_gym.methods.solve:is_shielded": "dt_gym.methods.player:is_shielded",
    "dt_gym.methods.solve:hosted": "dt_gym.methods.solve:open_player",
    "dt_gym.methods.solve:judged": "dt_gym.methods.solve:checked_attempt",
    "dt_gym.methods.stepping:play": "dt_gym.methods.solve:play",
}
"""A released name, under its module's present path, and what it is called now."""


class _OldPaths:
    """Imports the new module when an old path is asked for, and not before."""

    def find_spec(self: Any, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


class _OldNames(SourceFileLoader):
    """Loads a module as usual, and lets it answer to the names that it once had."""

    @classmethod
    def find_spec(
        cls, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if not any(old.startswith(f"{name}:") for old in RENAMED):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = cls(name, spec.origin)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        def by_old_name(name: str) -> Any:
            if new := RENAMED.get(f"{module.__name__}:{name}"):
                return resolve_name(new)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = by_old_name
        super().exec_module(module)


sys.meta_path.insert(0, _OldNames)
# First, or a folder that an update left behind with only its __pycache__ would be imported.
sys.meta_path.insert(0, _OldPaths())
