"""From a scenario as it is written to its model, and to the sentence that describes it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from rarecredit.config.scenarios import Scale, Scenario, ScenarioChoice
from rarecredit.errors import Fault, InputError, Key, located
from rarecredit.models.base import Model, ModelSpec
from rarecredit.models.scaling import with_loadings_held
from rarecredit.models.stress import described, stressed
from rarecredit.portfolio.changes import Mask, joined, matching, scaled, sold
from rarecredit.portfolio.portfolio import Portfolio, exposure_in_words
from rarecredit.wording import counted, exactly, prefixed


@dataclass(frozen=True)
class Changed:
    """`removed` marks the portfolio's rows that are sold. `notes` and `warnings` are the deal's."""

    model: Model
    description: str
    removed: Mask | None
    notes: tuple[str, ...]
    warnings: tuple[Fault, ...]


def changed(base: Model, choice: ScenarioChoice, read: Callable[[Any], Portfolio]) -> Changed:
    """Loans are added, then scaled or removed; then the factors are stressed."""
    scenario = choice.spec
    portfolio = base.portfolio
    model = base
    spec = base.spec.calibrated(base)
    deal = None
    removed = None
    said = []
    warnings: tuple[Fault, ...] = ()

    def at(key: str) -> Any:
        return located(Key(f"{choice.key}.{key}"))

    if scenario.add:
        with at("add"):
            deal = read(scenario.add)
            model = spec.bind(joined(portfolio, deal))
        # The model may have filled in the deal's LGDs, and found more to warn of.
        portfolio = replace(model.portfolio, name=base.portfolio.name)
        found = (fault for fault in portfolio.warnings if fault not in base.portfolio.warnings)
        warnings = (*deal.warnings, *found)
        said.append(f"adds {_loans(deal, np.ones(len(deal), dtype=bool))} from {_file(deal)}")
    with at("where"):
        chosen = matching(base.portfolio if scenario.remove else portfolio, scenario.where)
    if scenario.remove:
        removed = np.pad(chosen, (0, len(portfolio) - len(chosen)))
        said.append(f"removes {_loans(portfolio, removed)}{_conditions(scenario)}")
        portfolio = sold(portfolio, removed)
        model = spec.bind(portfolio)
    if scenario.scale:
        with at("scale"):
            scale = partial(
                scaled, chosen=chosen, **scenario.scale.model_dump(), cap=scenario.cap, deal=deal
            )
            model = _with_same_loadings(model, spec, portfolio, scale)
        said.append(_scaling(scenario, scenario.scale, _loans(portfolio, chosen)))
    if model is not base:
        model = replace(model, portfolio=replace(model.portfolio, name=base.portfolio.name))
    if scenario.factors:
        with at("factors"):
            model = stressed(model, scenario.factors)
        said.append(described(model, scenario.factors))
    return Changed(
        model,
        f"The scenario {choice.name} {', and '.join(said)}.",
        removed,
        tuple(_own_notes(deal, base.portfolio)) if deal else (),
        warnings,
    )


def _own_notes(deal: Portfolio, book: Portfolio) -> list[str]:
    notes = [note for note in deal.notes if note not in book.notes]
    if book.lgd_sd.any() and not deal.lgd_sd.any():
        notes.append("its LGDs are fixed, while the book has random ones. Add lgd_sd to match.")
    return [prefixed(f"{_file(deal)}: ", note) for note in notes]


def _file(deal: Portfolio) -> str:
    """A report travels, so it names no folder."""
    return PurePath(deal.name).name


def _with_same_loadings(
    before: Model, spec: ModelSpec, portfolio: Portfolio, scale: Callable[[Portfolio], Portfolio]
) -> Model:
    spec, portfolio = with_loadings_held(spec, portfolio)
    model = spec.bind(scale(portfolio))
    moved = (model.portfolio.pd != portfolio.pd)[before.book.rows].any()
    if moved and np.array_equal(model.book.pd, before.book.pd):
        raise InputError.of(
            "conflict",
            f"the parameters of the {model.kind} model set the pds, so they cannot be scaled. "
            "Give ",
            Key("model.default_correlation"),
            " in their place, or stress the factor.",
        )
    return model


def _scaling(scenario: Scenario, scale: Scale, loans: str) -> str:
    factors = {"pd": scale.pd, "LGD": scale.lgd}
    each = [
        f"the {k} by {exactly(v)}"
        for k, v in factors.items()
        if k.lower() in scale.model_fields_set
    ]
    limit = ", up to 1," if scenario.cap else ""
    return f"multiplies {' and '.join(each)}{limit} for {loans}{_conditions(scenario)}"


def _loans(portfolio: Portfolio, chosen: Mask) -> str:
    exposure = exposure_in_words(portfolio.exposure[chosen])
    return f"{counted(int(chosen.sum()), 'loan')} with an exposure of {exposure}"


def _conditions(scenario: Scenario) -> str:
    each = [
        f"{column} is {' or '.join(map(str, value if isinstance(value, list) else [value]))}"
        for column, value in scenario.where.items()
    ]
    return f" ({' and '.join(each)})" if each else ""
