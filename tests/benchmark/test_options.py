"""The options are defined once, and reach functions, editors and commands from there."""

import inspect
import runpy
from pathlib import Path

import pandas as pd
import pytest
from cases import ROOT

import dt_gym
from dt_gym.benchmark import entries
from dt_gym.benchmark.results import Result
from dt_gym.methods.options import OPTIONS
from dt_gym.methods.player import Player


@pytest.fixture(autouse=True)
def _no_workers(monkeypatch):
    """The command starts a worker for each method, which would take most of these tests' time."""
    monkeypatch.setattr(entries, "make_player", lambda method, options, *_: Player(method, options))


@pytest.mark.parametrize("function", [dt_gym.evaluate, dt_gym.compare, dt_gym.sweep])
def test_help_shows_and_explains_every_option(function):
    assert set(OPTIONS) <= set(inspect.signature(function).parameters)
    assert [name for name in OPTIONS if f"- `{name}`" not in function.__doc__] == []


def test_the_file_for_editors_is_up_to_date():
    script = runpy.run_path(str(ROOT / "docs" / "write_signatures.py"))
    assert script["STUB"].read_text("utf-8") == script["stub"](), "run docs/write_signatures.py"


@pytest.mark.parametrize(
    "link", ["javascript:alert(1)", "example.org", "ftp://example.org", 'https://a.b/"x', "http://"]
)
def test_a_link_is_http_or_https_as_an_option_and_in_a_file(link):
    with pytest.raises(dt_gym.BadInput, match="https://"):
        dt_gym.evaluate("aea", link=link)
    with pytest.raises(dt_gym.BadInput, match="https://"):
        Result.load(ROOT / "tests/data/format_1/sealed_result.json").replace(link=link)


def test_author_and_link_go_with_the_users_method_only():
    credit = {"author": "Ada <b>", "link": "https://example.org/a?b=1"}
    own, built_in = lambda _: [-1] * 30, "round_robin"
    rows = dt_gym.compare([own, built_in], episodes=1, name="ours", out="out", **credit)
    assert [(row.author, row.link) for row in rows] == [(None, None), tuple(credit.values())]
    assert dt_gym.load_result("out/paper--ours.json").author == credit["author"]


@pytest.mark.parametrize(
    "words",
    [
        "evaluate aea --episodes 1 --episodes=2",
        "evaluate aea --frozen --no-frozen",
        "evaluate aea --set devices=3 --set devices=4",
        "sweep aea --over slots=4 --out a --out b",
        "train --out a --steps 1 --steps 2",
        "draw --out x.json --seed 1 --seed 2",
    ],
)
def test_no_repeated_flag_is_dropped(cli, words):
    done = cli(*words.split())
    assert (done.status, "given twice" in done.err) == (2, True)


def test_every_suite_that_is_named_is_played(cli):
    words = ["evaluate", "round_robin", "--episodes", "1", "--json", "--episodes", "1", "--suite"]
    named = cli(*words, "crowded", "--suite", "paper", "--suite", "crowded").json["suites"]
    assert [one["suite"] for one in named] == ["crowded", "paper"]
    assert named[1]["rows"][0]["score"] == dt_gym.evaluate("round_robin", episodes=1).score
    assert "did you mean 'all'" in cli(*words, "paper", "--suite", "alll").err


def test_all_stands_for_every_suite():
    from dt_gym.cli.evaluate import _suites

    assert sorted(_suites(["city", "all"])) == sorted(dt_gym.SCENARIOS)


@pytest.mark.parametrize(
    "words", ["evaluate aea --set devices=3", "evaluate aea --sealed", "sweep aea --over slots=3,4"]
)
def test_more_draws_than_fit_into_memory_are_refused(cli, words):
    done = cli(*words.split(), "--episodes", 10**9)
    assert (done.status, "episodes is" in done.err) == (2, True)


def test_the_worst_episodes_are_named_and_can_be_drawn(cli):
    row = dt_gym.evaluate("round_robin", episodes=6)
    worst = row.to_frame().nsmallest(3, "score")["episode"].tolist()
    printed = cli("evaluate", "round_robin", "--episodes", 6).out
    assert f"worst episodes {', '.join(map(str, worst))}\n" in printed
    assert cli(*printed.rpartition("dt-gym ")[2].split()).status == 0
    assert (
        dt_gym.Instance.load(f"paper-{worst[0]}.json")
        == dt_gym.load_suite("paper").instances[worst[0]]
    )
    assert "from 0 to 9 " in cli("draw", "--suite", "city", "--episode", 10).err
    assert "frozen" in cli("draw", "--episode", 1, "--set", "devices=3").err


def test_a_columns_name_cannot_start_a_formula():
    class Measuring(dt_gym.PlainEnv):
        def account(self, decision, sent):
            return super().account(decision, sent) | {"=1+1": 1.0}

    dt_gym.sweep(["round_robin"], "slots", [2], env_class=Measuring, episodes=1, out="out")
    assert pd.read_csv(Path("out/slots.csv"))["'=1+1"][0] == 2
