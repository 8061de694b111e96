import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, ROOT
from playwright.sync_api import sync_playwright

import dt_gym
from dt_gym.leaderboard.page import write_all
from dt_gym.leaderboard.ranking import leaderboard, verify
from dt_gym.leaderboard.tables import markdown_table

NAMES = ["<script>document.title='x'</script>", "=1+1", "a_b|c&d", r"$\frac$", "基站--1"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    for number, name in enumerate(NAMES):
        action = np.full(30, -0.1 * number)
        dt_gym.evaluate(lambda observation, a=action: a, name=name, shield=True, out=folder)
    dt_gym.evaluate(lambda observation: sys.exit("<img src=x>"), name="crash", out=folder)
    return folder


@pytest.fixture(scope="module")
def boards(results):
    return leaderboard([results, results])


@pytest.fixture(scope="module")
def site(boards, tmp_path_factory):
    return write_all(boards, tmp_path_factory.mktemp("site")).parent


def test_own_results_are_ranked_once_among_the_shipped(boards):
    rows = boards["paper"]
    assert [(row.seeds, row.method in NAMES) for row in rows].count((1, True)) == len(NAMES)
    assert len(rows) == len(boards["city"]) + len(NAMES) + 1
    assert [row.score for row in rows] == sorted((row.score for row in rows), reverse=True)


def test_the_readme_shows_the_shipped_results():
    assert markdown_table(leaderboard()["paper"]) in (ROOT / "README.md").read_text()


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
    content = json.loads(next(results.iterdir()).read_text())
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
    assert r"& a\_b\textbar{}c\&d &" in latex
    assert r"\$\textbackslash{}frac\$" in latex
    assert "基站-{}-1" in latex
    assert "<script>" not in markdown + latex


BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_in_a_browser(site, width):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_page(viewport={"width": width, "height": 800})
        events = []
        page.on("pageerror", lambda error: events.append(error))
        page.on("request", lambda request: events.append(request.url))
        page.goto(url := (site / "index.html").as_uri())
        assert (page.title(), events) == ("dt-gym leaderboard", [url])
        assert set(NAMES) <= set(page.locator("#paper td:nth-child(2)").all_inner_texts())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        score = page.locator("#paper td:nth-child(4)").first.bounding_box()
        assert score["x"] + score["width"] <= width
        legend = page.locator("#paper figcaption li").all_text_contents()
        names = page.locator("#paper td:nth-child(2)").all_inner_texts()
        assert legend == [f"{place}{name}" for place, name in enumerate(names, 1)]
        remarks = page.locator("#paper details li").all_text_contents()
        assert "exact: limited to 3 s an episode" in remarks
        assert "crash: 100 of 100 episodes scored 0: SystemExit: <img src=x>" in remarks
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 6
        for descending in (False, True):
            page.locator("#paper th", has_text="Delay").click()
            *cells, last = page.locator("#paper td:nth-child(7)").all_inner_texts()
            delays = list(map(float, cells))
            assert last == "–"
            assert delays == sorted(delays, reverse=descending)
        browser.close()
