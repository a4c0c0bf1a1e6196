"""From a loan file and a few options to a complete config, and its grid."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from rarecredit.config.choices import model_choices
from rarecredit.config.document import EXPERIMENT_KEYS, REPORT_KEYS, make_config
from rarecredit.config.loans import loan_source
from rarecredit.config.validation import check_choice, check_keys, refusal, shown
from rarecredit.config.yaml_text import as_plain
from rarecredit.errors import InputError, Key, Spelling
from rarecredit.grid.planning import Grid, make_grid
from rarecredit.grid.problems import Portfolios
from rarecredit.models import MODELS
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.portfolio.loan_frame import FRAME_NAME
from rarecredit.portfolio.model_files import ModelFiles
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.workflows.risk_defaults import (
    Pick,
    complete,
    complete_by_cost,
    in_plain_words,
    with_settings,
)

_UNLESS_GIVEN = {"method": "auto", "contributions": True, "capital": True, "seed": 1}


class RiskConfig:
    """The options as a config, to be completed. Paths are relative to the current folder."""

    def __init__(self, loans: Any, options: Mapping[str, Any]) -> None:
        self.document = _document(as_plain(loans), as_plain(options))
        given = self.document["portfolio"]
        self.source = given if isinstance(given, Portfolio) else loan_source(given)
        self.picks: list[Pick] = []
        self._portfolios = Portfolios(Path())

    def loans(self) -> Portfolio:
        """The model's other keys get their defaults from the loans, so they are checked later."""
        model = self.document["model"]
        spec = None
        if "transitions" in model:
            keys = {key: model[key] for key in ("transitions", "rescale_rows") if key in model}
            spec = model_choices({"kind": "gaussian"} | keys, Path(), set(), self.source)[0].spec
        return self._portfolios.get(self.source, spec)

    def draft(self) -> Grid:
        """With every refusal and warning, but without the defaults that depend on the cost."""
        loans = self.loans()
        given = {"factor_correlation": self.document["model"].get("factor_correlation")}
        contents = ModelFiles.beside(self.source, Path(), set()).with_contents(given)
        self.picks = complete(self.document, loans, contents["factor_correlation"])
        return self.grid()

    def finished(self, writes: bool) -> Grid:
        """The second plan takes over the models that the first has bound."""
        draft = self.draft()
        self.picks += complete_by_cost(self.document, draft, writes)
        return self.grid()

    def with_defaults(self, grid: Grid, spell: Spelling) -> Grid:
        """The grid, whose assumptions now start with what was picked for it."""
        assumptions = [*with_settings(self.picks, spell), *grid.assumptions]
        plain = [*in_plain_words(self.picks), *grid.assumptions]
        return replace(grid, assumptions=assumptions, plain_assumptions=plain)

    def grid(self) -> Grid:
        return make_grid(make_config(self.document, source=""), self._portfolios)


def loan_and_model_keys() -> tuple[list[str], list[str]]:
    """The keywords that say how to read the file, and those that are parameters of any model."""
    of_models = dict.fromkeys(key for spec in MODELS.values() for key in spec.model_fields)
    return (
        [key for key in LoanFile.model_fields if key != "file"],
        [key for key in of_models if key != "kind"],
    )


def _document(loans: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The options, each in its place in a config."""
    reading_keys, model_keys = loan_and_model_keys()
    top_keys = [key for key in (*EXPERIMENT_KEYS, *REPORT_KEYS) if key != "portfolio"]
    check_keys(options, [*top_keys, *model_keys, *reading_keys])
    given = {key: value for key, value in options.items() if not _says_nothing(value)}
    # One keyword serves both matrices: the model's, and one that stands for a table of ratings.
    is_for_model = "transitions" in given or "ratings" not in given
    rescaling = {"rescale_rows": given["rescale_rows"]} if "rescale_rows" in given else {}
    if "ratings" not in given:
        given.pop("rescale_rows", None)
    reading = {key: given.pop(key) for key in reading_keys if key in given}
    parameters = {key: given.pop(key) for key in model_keys if key in given}
    parameters |= rescaling if is_for_model else {}
    if not isinstance(given.get("thresholds", {}), dict):
        given["thresholds"] = {"loss": given["thresholds"]}
    block = _portfolio(loans, reading)
    name = loans if isinstance(loans, str) else FRAME_NAME
    name = loans.name if isinstance(loans, Portfolio) else name
    return {
        "title": f"Credit risk of {Path(name).name}",
        "portfolio": block,
        "model": _model(given.pop("model", "gaussian"), parameters),
        **_UNLESS_GIVEN,
        **given,
    }


def _says_nothing(value: Any) -> bool:
    return value is None or (isinstance(value, list) and not value)


def _portfolio(loans: Any, reading: dict[str, Any]) -> Portfolio | dict[str, Any]:
    if isinstance(loans, str | pd.DataFrame):
        return {"file": loans, **reading}
    if not isinstance(loans, Portfolio):
        remedy = f"must be a file's path, a DataFrame or a Portfolio, not {shown(loans)}."
        raise refusal("bad_value", "portfolio", remedy)
    for key in reading:
        remedy = "says how to read a file, and this portfolio has been read. Leave it out."
        raise refusal("conflicting_keys", f"portfolio.{key}", remedy)
    return loans


def _model(model: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    block = (model if isinstance(model, dict) else {"kind": model}) | parameters
    kind = check_choice(block.get("kind"), MODELS, "model.kind")
    for key in block:
        owners = [name for name, spec in MODELS.items() if key in spec.model_fields]
        if owners and kind not in owners:
            raise _of_another_model(key, kind, owners)
    return block


def _of_another_model(key: str, kind: str, owners: list[str]) -> InputError:
    choices = [part for owner in owners for part in (" or ", Key("model.kind", owner))][1:]
    trouble = f"is no parameter of {kind}. Leave it out, or give "
    return refusal("conflicting_keys", f"model.{key}", trouble, *choices, ".")
