"""Runs every example of the manual, page by page, with only the long jobs cut short."""

import json
import re
import runpy
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
from cases import ROOT

import dt_gym
from dt_gym.experiments import paper_figures as figures
from dt_gym.methods.registry import ENTRY_POINT_GROUP

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SHORTER = {
    "train": ["--steps=1"],
    "evaluate": ["--episodes=2"],
    "sweep": ["--episodes=2"],
    "figures": ["--episodes=1", "--jobs=1"],
}
SHORTER_SCRIPTS = {
    "TEST_EPISODES = 200_000, 30, 100": "TEST_EPISODES = 1, 1, 1",
    "TEST_EPISODES = 3_000_000, 20, 50": "TEST_EPISODES = 1, 1, 1",
    'BASELINES = ["convex_mpc", "alternating"]': 'BASELINES = ["round_robin"]',
    "[2e-6, 3e-6, 5e-6]": "[3e-6]",
}


def run_line(line, cli):
    program, *arguments = shlex.split(
        line.replace("python train.py", "dt-gym train"), comments=True
    )
    if program == "make":
        subprocess.run(
            ["make", "--dry-run", "-C", ROOT, *arguments], check=True, capture_output=True
        )
    elif program == "pip":
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
            "optional-dependencies"
        ]
        assert re.search(r"\[(.*)\]", line)[1] in extras
    else:
        assert program == "dt-gym"
        goes_on_the_board = arguments[0] == "evaluate" and "--out" in arguments
        for shorter in [] if goes_on_the_board else SHORTER.get(arguments[0], []):
            if (flag := shorter.partition("=")[0]) in arguments:  # A flag may be given only once.
                del arguments[arguments.index(flag) : arguments.index(flag) + 2]
            arguments.append(shorter)
        outcome = cli(*arguments)
        assert outcome.status == 0, outcome.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run(page, cli, monkeypatch):
    one_point = {name: values[-1:] for name, values in figures.VALUES.items()}
    monkeypatch.setattr(figures, "VALUES", one_point)
    with_every_method = ("devices_2_dbm", "equal_power_blocks")
    monkeypatch.setattr(figures, "SWEEPS", {n: figures.SWEEPS[n] for n in with_every_method})
    monkeypatch.setattr("dt_agents.training.draw_curve", lambda history, path: None)
    names = {}
    for language, code in re.findall(r"```(\w*)\n(.*?)```", page.read_text(), re.S):
        if language == "sh":
            for line in code.splitlines():
                run_line(line, cli)
        elif language == "json":
            Path("example.json").write_text(code)
            (dt_gym.Instance if "gain" in json.loads(code) else dt_gym.Plan).load("example.json")
        elif language == "text":
            assert page.stem == "api"
        elif language == "toml":
            assert ENTRY_POINT_GROUP in tomllib.loads(code)["project"]["entry-points"]
        elif file := re.match(r"# (\w+\.py)\n", code):
            Path(file[1]).write_text(code)
        else:
            assert language == "python"
            for whole, shorter in SHORTER_SCRIPTS.items():
                code = code.replace(whole, shorter)
            exec(code, names)  # noqa: S102


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
        target = page.parent / path
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_reference_is_current_and_has_every_public_name():
    page = runpy.run_path(str(ROOT / "docs/write_api.py"))["page"]()
    assert page == (ROOT / "docs/api.md").read_text(), "run python docs/write_api.py"
    assert [name for name in dt_gym.__all__ if f"### `dt_gym.{name}`" not in page] == []
