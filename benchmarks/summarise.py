"""Bring the summary of the shipped results up to date, and print the table across suites.

With --readme, also rewrite that table in docs/leaderboard.md and the scores in README.md.
"""

import argparse
import re
from pathlib import Path

from dt_gym.files import write_text
from dt_gym.leaderboard.columns import OVERALL
from dt_gym.leaderboard.overall import Standing, standings
from dt_gym.leaderboard.ranking import leaderboard
from dt_gym.leaderboard.summary import remake_summary
from dt_gym.leaderboard.tables import markdown_table

ROOT = Path(__file__).parent.parent


def rewrite_manual(table: str) -> None:
    """Replace the table that starts with the column Rank."""
    page = ROOT / "docs/leaderboard.md"
    old = page.read_text(encoding="utf-8")
    write_text(page, re.sub(r"(?m)^\| Rank \| Method .*\n(\|.*\n)*", lambda _: table, old))


def rewrite_readme(overall: list[Standing]) -> None:
    """Replace the last three cells in each line of a method: overall, `paper` and the time."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    for one in overall:
        if one.score is not None and one.decision_s is not None:
            decision_ms = float(f"{1e3 * one.decision_s:.2g}")
            cells = f"{one.score:.3f} | {one.suites['paper']:.3f} | {decision_ms:g} |"
            text = re.sub(rf"(?m)^(\| `{one.method}` \|.*? \| )0\.\d+ .*", rf"\g<1>{cells}", text)
    write_text(ROOT / "README.md", text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readme", action="store_true")
    into_readme = parser.parse_args().readme
    remake_summary()
    overall = standings(leaderboard())
    table = markdown_table(overall, OVERALL)
    print(table, end="")
    if into_readme:
        rewrite_manual(table)
        rewrite_readme(overall)
