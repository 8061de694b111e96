import csv
import gzip
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, ROOT
from dt_gym.model.indicators import Indicators
from playwright.sync_api import sync_playwright
from rich.console import Console

import dt_gym
from dt_gym.benchmark.suites import SIZES, frozen_suite
from dt_gym.leaderboard import latex, ranking
from dt_gym.leaderboard.columns import OVERALL
from dt_gym.leaderboard.overall import standings
from dt_gym.leaderboard.page import write_all
from dt_gym.leaderboard.ranking import leaderboard, shipped_file, verify
from dt_gym.leaderboard.tables import markdown_table, terminal

NAMES = ["<script>document.title='x'</script>", "=1+1", "a_b|c&d", r"$\frac$", "基站--1"]
NAMES += ["runs/" + "a_very_long_name" * 6 + " " + "W" * 15]
LINK = "https://example.org/?a=1&b=%22"


class Crash:
    def plan(self, instance):
        raise ValueError("<img src=x>")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    content = json.loads(gzip.decompress(shipped_file("paper", "round_robin").read_bytes()))
    for number, name in enumerate(NAMES):
        (folder / f"{number}.json").write_text(json.dumps(content | {"method": name}))
    dt_gym.evaluate(Crash(), name="crash", out=folder, author=NAMES[0], link=LINK)
    return folder


@pytest.fixture(scope="module")
def boards(results):
    return leaderboard([results, results])


@pytest.fixture(scope="module")
def shipped():
    return leaderboard()


@pytest.fixture(scope="module")
def site(boards, tmp_path_factory):
    return write_all(boards, tmp_path_factory.mktemp("site")).parent


def test_own_results_are_ranked_once_among_the_shipped(boards, shipped):
    rows = boards["paper"]
    assert [(row.seeds, row.method in NAMES) for row in rows].count((1, True)) == len(NAMES)
    assert len(rows) == len(shipped["paper"]) + len(NAMES) + 1
    assert [row.score for row in rows] == sorted((row.score for row in rows), reverse=True)


def test_the_manual_shows_the_shipped_results(shipped):
    remedy = "run python benchmarks/summarise.py --readme"
    overall = standings(shipped)
    assert markdown_table(overall, OVERALL) in (ROOT / "docs/leaderboard.md").read_text(), remedy
    scores = {one.method: one.score for one in overall}
    lines = re.findall(r"^\| `(\w+)` \|.*?\| (0\.\d+) \|", (ROOT / "README.md").read_text(), re.M)
    assert len(lines) >= 6
    assert lines == [(method, f"{scores[method]:.3f}") for method, _ in lines], remedy


def test_the_page_describes_every_shipped_method(site, shipped):
    described = re.findall("<dt>(.*?)</dt>", (site / "index.html").read_text())
    assert set(described) == {row.method for rows in shipped.values() for row in rows}


def test_the_command_shows_all_suites_first_and_limits_only_the_latex(cli, shipped, monkeypatch):
    monkeypatch.setattr(ranking, "leaderboard", lambda folders: shipped)
    done = cli(
        "leaderboard", "--methods", "aea, exact", "--methods", "ppo", "--suites", "city,paper"
    )
    title, heading, _, group = map(str.split, done.out.splitlines()[:4])
    assert (title, heading[-len(SIZES) :], group) == (["All", "suites"], [*SIZES], ["Causal:"])
    assert ("s/episode" in done.out, "--all" in done.err) == (False, True)
    assert "mpc" in Path("leaderboard/leaderboard.md").read_text()
    first, *rest = Path("leaderboard/leaderboard.tex").read_text().split(r"\end{table*}")
    assert r"Method & Help & paper [95\%] & city [95\%] \\" in first
    assert re.findall(r"^\\raggedright (\w+) & \\raggedright (\w+)", first, re.M) == [
        ("ppo", "shield"),
        ("aea", "none"),
        ("exact", "none"),
    ]
    aea = next(row for row in shipped["city"] if row.method == "aea")
    assert r"{:.3f} [{:.3f}, {:.3f}] \\".format(aea.score, *aea.score_ci) in first
    ranks = re.findall(r"^(\d+) & \\raggedright (\w+)", "".join(rest), re.M)
    assert ranks == [("1", "exact"), ("2", "ppo"), ("3", "aea")] * 4


def test_one_latex_table_of_own_and_shipped_methods(boards, monkeypatch):
    monkeypatch.setattr(latex, "leaderboard", lambda folders: boards)
    table = dt_gym.latex_table("results", ["=1+1", "mpc"])
    assert table.count("raggedright") == 2 * 2
    assert (table.count(r"\begin{tabular}"), "Overall" in table) == (1, True)
    for methods, suites, message in (
        (["mcp"], None, "did you mean 'mpc'"),
        (["=1+1"], ["city"], "unknown method on city"),
        ([], None, "unknown method"),
        (None, "papers", "did you mean 'paper'"),
    ):
        with pytest.raises(dt_gym.BadInput, match=message):
            dt_gym.latex_table((), methods, suites)


def test_a_latex_table_of_one_suite_adds_the_measures_asked_for(shipped, monkeypatch):
    monkeypatch.setattr(latex, "leaderboard", lambda folders: shipped)
    table = dt_gym.latex_table((), "aea", "lossy", measures=["feasible", "decision_s"])
    aea = next(row for row in shipped["lossy"] if row.method == "aea")
    assert rf"] & {100 * aea.feasible:.0f}\% & {1e3 * aea.decision_s:.3g} \\" in table
    with pytest.raises(dt_gym.BadInput, match="one suite at a time"):
        dt_gym.latex_table((), "aea", measures=["feasible"])


class Slower(dt_gym.PlainEnv):
    """Minimises twice the delay, so it has no bound."""

    factor = 2.0

    def account(self, decision, sent):
        info = super().account(decision, sent)
        return info | {"objective": self.factor * info["delay_s"], "=ticks": 1}


def test_a_variant_s_results_get_a_table_of_their_own(cli, monkeypatch):
    one_shipped = ranking.shipped_scores()[:1]
    monkeypatch.setattr(ranking, "shipped_scores", lambda: one_shipped)
    small = {"devices": 3, "slots": 4, "blocks": 2, "episodes": 3}
    rows = dt_gym.compare(["aea", "round_robin"], env_class=Slower, out="results", **small)
    for given in (rows, "results"):
        table = dt_gym.latex_table(given, measures=["=ticks"])
        assert ("Slower (factor=2.0)" in table, "Score" in table) == (True, False)
        assert f"& {2 * rows[0].delay_s:.4g} & {1e3 * rows[0].delay_s:.1f} &" in table
        assert table.count(r"& 4 \\") == 2  # A tick in each slot.
        assert "paper's model" in table.partition(r"\end{tabular}")[2]
    assert "Objective" in cli("leaderboard", "results").out
    content = json.loads(Path("leaderboard/leaderboard.json").read_text())
    assert [len(board["rows"]) for board in content["variants"].values()] == [2]
    assert [one["own"] for one in content["overall"]] == [False]


def test_the_tables_fit_80_columns_with_every_number_whole(boards):
    for rows in (standings(boards), boards["paper"]):
        console = Console(width=80)
        with console.capture() as captured:
            console.print(terminal("", rows, narrow=True))
        text = captured.get()
        assert "…" not in text
        assert {f"{row.score:.3f}" for row in rows if row.score} <= set(text.split())
        assert "alternating " in text.partition("─")[2]


def test_the_exports_hold_the_indicators_and_the_overall_scores(site):
    content = json.loads((site / "leaderboard.json").read_text())
    row = next(row for row in content["suites"]["paper"]["rows"] if row["method"] == "aea")
    plans = [episode.plan for episode in verify(shipped_file("paper", "aea")).result.episodes]
    verdicts = map(dt_gym.check, frozen_suite("paper").instances, plans)
    means = np.mean([verdict.indicators for verdict in verdicts if verdict.feasible], axis=0)
    with (site / "leaderboard.csv").open() as file:
        record = next(record for record in csv.DictReader(file) if record["method"] == "aea")
    for name, mean in zip(Indicators._fields, means, strict=True):
        assert row[name] == float(record[name]) == pytest.approx(mean)
    for ending, cells in (("md", "| {:.2f} | {:.1f} |"), ("tex", "& {:.2f} & {:.1f} &")):
        assert cells.format(*means[1:3]) in (site / f"leaderboard.{ending}").read_text()
    with (site / "overall.csv").open() as file:
        best = next(record for record in csv.DictReader(file) if record["rank_low"])
    first = next(standing for standing in content["overall"] if standing["rank"])
    assert first["score"] == pytest.approx(np.mean([float(best[s]) for s in SIZES]))


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="LaTeX is not installed")
def test_the_latex_tables_fit_a_page_of_two_columns(site, boards):
    tables = (site / "leaderboard.tex").read_text()
    for count in (4, 6):
        tables += latex.as_latex(latex.chosen(boards, ["mpc", *NAMES], [*SIZES][:count]))
    tables = tables.replace("基站", "").replace(r"\end{table*}", r"\end{table*}\clearpage")
    Path("a.tex").write_text(
        rf"\documentclass[twocolumn]{{article}}\begin{{document}}{tables}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert re.findall("Overfull.*|Float too large.*", done.stdout) == []


def test_the_released_sample_still_opens():
    result, scores = verify(DATA / "format_1" / "result.json.gz")
    assert (result.method, len(scores)) == ("round_robin", 100)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r["episodes"][3].update(score=0.99), r"episodes\[3\]: the stated score"),
        (lambda r: r["episodes"][3].pop("plan"), "the checker finds 0"),
        (lambda r: r["episodes"][3]["plan"]["bits"][0].clear(), "bits"),
        (lambda r: r["episodes"].reverse(), "stated score"),
        (lambda r: r.update(score=0.99), "stated mean score"),
        (lambda r: r["episodes"].pop(), "incomplete"),
        (lambda r: r.update(suite="frugal"), "another suite"),
        (lambda r: r.update(suite="paper-changed"), "not a frozen suite"),
        (lambda r: r.update(format=2), "upgrade"),
    ],
)
def test_a_false_file_is_refused(results, cli, change, message):
    content = json.loads((results / "0.json").read_text())
    change(content)
    Path("false.json").write_text(json.dumps(content))
    with pytest.raises(dt_gym.BadInput, match=f"false.json.*{message}"):
        verify("false.json")
    assert cli("leaderboard", ".").status == 2


def test_names_stay_text_in_every_format(site):
    rows = json.loads((site / "leaderboard.json").read_text())["suites"]["paper"]["rows"]
    assert set(NAMES) <= {row["method"] for row in rows}
    with (site / "leaderboard.csv").open() as file:
        assert {"'=1+1", "a_b|c&d"} <= {row["method"] for row in csv.DictReader(file)}
    markdown, latex = ((site / f"leaderboard.{end}").read_text() for end in ("md", "tex"))
    assert r"| a\_b\|c&amp;d |" in markdown
    assert r" a\_b\textbar{}c\&d &" in latex
    assert r"\$\textbackslash{}frac\$" in latex
    assert "基站-{}-1" in latex
    assert "<script>" not in markdown + latex


GROUPS = ("Causal", "With foresight")
BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_the_page_in_a_browser(site):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_page()
        events = []
        page.on("pageerror", lambda error: events.append(error))
        page.on("request", lambda request: events.append(request.url))
        page.goto(url := (site / "index.html").as_uri())
        assert (page.title(), events) == ("dt-gym leaderboard", [url])
        own = page.locator("#paper .scores .own .method").all_inner_texts()
        assert set(own) == {*NAMES, f"crash\n{NAMES[0]}"}
        assert page.locator("#paper .scores .credit a").get_attribute("href") == LINK
        for width in (375, 1280):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            for cell in ("#overall td:nth-child(4)", "#paper .scores td:nth-child(5)"):
                score = page.locator(cell).first.bounding_box()
                assert score["x"] + score["width"] <= width
        legend = page.locator("#paper .legend li").all_text_contents()
        names = page.locator("#paper .indicators td:nth-child(2)").all_text_contents()
        names = [name.replace(f"crash{NAMES[0]}", "crash") for name in names]
        legend = [re.sub(r" \(shield\)", "", entry) for entry in legend]
        assert legend == [f"{place}{name}" for place, name in enumerate(names, 1)]
        page.locator("#overall th", has_text="city").click()
        for group, heading in zip(page.locator("#overall tbody").all(), GROUPS, strict=True):
            assert group.locator("tr").first.inner_text().strip() == heading
            cells = group.locator(f"td:nth-child({6 + [*SIZES].index('city')})").all_inner_texts()
            assert cells == sorted(cells)
        remarks = page.locator("#paper details li").all_text_contents()
        assert "exact: limited to 3 s an episode" in remarks
        assert "crash: 100 of 100 episodes scored 0: ValueError: <img src=x>" in remarks
        shown = page.evaluate("[...document.images].map(i => i.naturalWidth > 0)")
        assert all(shown)
        assert len(shown) >= 2 + 2 * len(SIZES)
        for descending in (False, True):
            page.locator("#paper .scores th", has_text="Delay").click()
            cells = page.locator("#paper .scores td:nth-child(8)").all_inner_texts()
            delays = list(map(float, cells[: cells.index("–")]))
            assert set(cells[len(delays) :]) == {"–"}
            assert delays == sorted(delays, reverse=descending)
        for table in ("#overall", "#paper .scores"):
            page.locator(f"{table} th", has_text="Rank").click()
        page.get_by_label("shield").check()
        for table in ("#overall", "#paper .scores"):
            shown = page.locator(f"{table} tr[data-help]:visible")
            assert set(shown.locator("td:has-text('shield')").all_inner_texts()) == {"shield"}
            assert shown.count() == page.locator(f"{table} td:text-is('shield')").count()
            assert shown.first.locator("td").first.inner_text().split("–")[0] == "1"
        assert page.locator("#overall tbody:visible").count() == 1
        page.get_by_label("all together").check()
        assert page.locator("#paper .scores tr[data-help]:visible").count() == len(names)
        browser.close()
