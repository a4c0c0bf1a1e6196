"""The generated tables of the page. Each stands between two comments, of which one names it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from benchmarks.published import lam, others, thesis
from benchmarks.published.reading import ROOT, Lines

PAGE = ROOT / "docs" / "published-results.md"
BLOCK = re.compile(r"(<!-- table: (?P<name>\w+) -->\n)(?P<table>.*?)(<!-- end -->)", re.DOTALL)


@dataclass(frozen=True)
class PageTable:
    """`timed_by` names the config whose CPU times it shows, which differ from run to run."""

    lines: Callable[[], Lines]
    timed_by: str | None = None

    def markdown(self) -> str:
        lines = self.lines()
        rows = [" | ".join(map(str, cells)) for cells in (lines[0], *map(dict.values, lines))]
        rule = "|---" * len(lines[0]) + "|"
        return "\n".join([f"| {rows[0]} |", rule, *(f"| {row} |" for row in rows[1:]), ""])


TABLES = {
    "equal_obligors": PageTable(thesis.equal_obligors),
    "equal_obligors_summary": PageTable(thesis.equal_obligors_summary),
    "unequal_obligors": PageTable(thesis.unequal_obligors),
    "unequal_obligors_summary": PageTable(thesis.unequal_obligors_summary),
    "thesis_efficiency": PageTable(thesis.efficiency, timed_by="chapter5"),
    "one_factor": PageTable(others.one_factor),
    "slides": PageTable(others.slides),
    "mixture_models": PageTable(others.mixture_models),
    "large_portfolio": PageTable(others.large_portfolio),
    "model_risk": PageTable(others.model_risk),
    "estimator_study": PageTable(others.estimator_study),
    "lam_risk": PageTable(lam.risk_measures),
    "lam_importance_sampling": PageTable(lam.importance_sampling),
    "lam_splitting": PageTable(lam.splitting),
    "lam_cost": PageTable(lam.cost_of_splitting, timed_by="lam_chapter4"),
    "splitting_forms": PageTable(lam.forms_of_splitting, timed_by="lam_splitting"),
    "glasserman_li": PageTable(others.glasserman_li),
}


def refreshed(page: str) -> str:
    return BLOCK.sub(lambda found: found[1] + TABLES[found["name"]].markdown() + found[4], page)
