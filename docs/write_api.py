"""Write `api.md` from the docstrings: `python docs/write_api.py`."""

import re
from pathlib import Path

import griffe

DOCS = Path(__file__).parent
FOLDERS = {"dt_gym": "dt_gym", "dt_agents": "agents"}

SECTIONS = {
    "Environments": """dt_gym.envs.single.DigitalTwinEnv dt_gym.envs.vector.DigitalTwinVectorEnv
        dt_gym.envs.parallel.parallel_env PlainEnv check_variant Shield PhysicalActions""",
    "Settings": """Settings SCENARIOS dt_gym.envs.penalties.Penalties
        dt_gym.traces.options.TraceOptions""",
    "Scoring": "Scored evaluate compare Row load_suite load_result latex_table",
    "Experiments": """sweep plot_sweep curves plot_curves curve_recorder
        dt_agents.callback.CurveCallback""",
    "Training": """dt_agents.training.train dt_agents.agent.Agent dt_agents.vec_env.SB3VecEnv
        AdaptivePrices AdaptivePricesVector Prices PriceRule""",
    "One instance": """draw solve run check lower_bound plot_plan demonstrate plan_actions
        read_trace""",
    "Data": "Instance Plan Slot Decision Verdict Indicators",
    "Errors": "DtGymError BadInput MissingExtra Infeasible NoPlanFound SolverFailed RunFailed",
}
"""The names under each heading. One without a dot is in `dt_gym`."""

HEAD = """# Python reference

Made from the docstrings by `python docs/write_api.py`; `help()` shows the same text. The
[glossary](getting-started.md#glossary) explains our words.
"""


def page() -> str:
    """Return the whole page."""
    loader = griffe.GriffeLoader(allow_inspection=False, search_paths=[DOCS.parent])
    packages = {name: loader.load(folder) for name, folder in FOLDERS.items()}
    parts, described = [HEAD], {}
    for title, paths in SECTIONS.items():
        parts.append(f"## {title}\n")
        for path in (name if "." in name else f"dt_gym.{name}" for name in paths.split()):
            package, _, inner = path.partition(".")
            found = packages[package][inner]
            if found.is_attribute and isinstance(found.value, griffe.ExprName):  # Another name.
                found = found.parent[found.value.name]
            parts += entry(path, found.final_target if found.is_alias else found, described)
    return "\n".join(parts)


def entry(path: str, thing: griffe.Object, described: dict[str, str]) -> list[str]:
    """Return the paragraphs for one name. `described` has the members that were shown before."""
    parts = [f"### `{path}`\n"]
    function = thing.all_members.get("__init__") if thing.is_class else thing
    takes_fields = thing.is_class and function and "values" in function.parameters
    if function and function.is_function and function.lineno and not takes_fields:
        call = signature(path.rpartition(".")[2], function, width=96)
        parts.append(f"```text\n{call}\n```\n")
    if not thing.docstring:
        raise SystemExit(f"{path} has no docstring; write one")
    parts.append(re.sub("(?m)^## ", "#### ", thing.docstring.value) + "\n")
    rows, see = [], []
    for name, member in thing.all_members.items() if thing.is_class else ():
        if name.startswith("_") or not member.docstring:
            continue
        first = described.setdefault(member.canonical_path, thing.name)
        if first != thing.name:
            see.append((first, name))
            continue
        label = signature(name, member) if member.is_function else name
        text = re.sub(r"\s+", " ", member.docstring.value).replace("|", r"\|")
        rows.append(f"| `{label}` | {text} |\n")
    if rows:
        parts.append("| Member | Meaning |\n| --- | --- |\n" + "".join(rows))
    for other in dict(see):
        names = ", ".join(f"`{name}`" for first, name in see if first == other)
        parts.append(f"As for `{other}`: {names}.\n")
    return parts


def signature(name: str, function: griffe.Function, width: int | None = None) -> str:
    """Return a call with its defaults, without types, and wrapped at `width`."""
    words = []
    for parameter in function.parameters:
        stars = {"variadic positional": "*", "variadic keyword": "**"}.get(parameter.kind.value, "")
        if parameter.kind.value == "keyword-only" and not any(w[0] == "*" for w in words):
            words.append("*")
        if parameter.name not in ("self", "cls"):
            default = "" if stars or parameter.default is None else f"={parameter.default}"
            words.append(f"{stars}{parameter.name}{default}")
    lines = [f"{name}("]
    for index, word in enumerate(words, 1):
        if width and len(lines[-1] + word) > width:
            lines.append("    ")
        lines[-1] += word + ", " * (index < len(words))
    return "\n".join(map(str.rstrip, lines)) + ")"


if __name__ == "__main__":
    (DOCS / "api.md").write_text(page(), encoding="utf-8")
