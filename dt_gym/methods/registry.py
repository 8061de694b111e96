"""The methods that have a name, found as Gymnasium finds environments: by `module:object`."""

from importlib.metadata import entry_points

ENTRY_POINT_GROUP = "dt_gym.methods"

BUILT_IN = {
    "alternating": "dt_baselines.alternating:Alternating",
    "single_device": "dt_baselines.single_device:SingleDevice",
    "random": "dt_baselines.random_schedule:RandomSchedule",
    "aea": "dt_baselines.aea:Aea",
    "equal_power": "dt_baselines.equal_power:EqualPower",
    "tuned_power": "dt_baselines.equal_power:TunedPower",
    "priced": "dt_baselines.priced:Priced",
    "exact": "dt_baselines.exact:Exact",
    "mpc": "dt_baselines.mpc:Mpc",
    "convex": "dt_baselines.convex:Convex",
    "convex_mpc": "dt_baselines.convex_mpc:ConvexMpc",
    "round_robin": "dt_baselines.round_robin:RoundRobin",
    "proportional_fair": "dt_baselines.schedulers:ProportionalFair",
    "max_age": "dt_baselines.schedulers:MaxAge",
    "drift_plus_penalty": "dt_baselines.schedulers:DriftPlusPenalty",
    "zero_targets": "dt_baselines.decoder_only:ZeroTargets",
    "random_targets": "dt_baselines.decoder_only:RandomTargets",
    "ppo": "dt_agents.shipped:PpoAgent",
    "pretrained": "dt_agents.shipped:PretrainedAgent",
    "lagrangian": "dt_agents.shipped:LagrangianAgent",
    "pretrained_v1": "dt_agents.shipped:PretrainedV1Agent",
    "lagrangian_v1": "dt_agents.shipped:LagrangianV1Agent",
}

RUN_LOADER = "dt_agents.agent:Agent"
"""The function that turns a training run's folder into a policy."""

TRAINER = "dt_agents.training:train"
HYPERPARAMETER_HELP = "dt_agents.options:hyperparameter_help"


def registered() -> dict[str, str]:
    """Return every name with its target. Other packages add names but cannot replace ours."""
    added = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    return BUILT_IN | {name: target for name, target in added.items() if name not in BUILT_IN}
