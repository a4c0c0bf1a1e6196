"""Warnings that need both the loans and the model: above all, settings that changed nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import PurePath

from rarecredit.config.document import Config
from rarecredit.errors import Fault, Key
from rarecredit.grid.problems import Problem
from rarecredit.grid.time_settings import horizon_settings, term_settings, why_unread
from rarecredit.models.factors.correlation import holds_asset_correlations, is_repaired
from rarecredit.portfolio.hints.factors import matrix_doubts, pd_sd_doubts
from rarecredit.portfolio.loan_file import LoanFile
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.tape.columns import OF_MODEL_FILES, our_name
from rarecredit.portfolio.tape.gaps import first_rows_only
from rarecredit.portfolio.terms.names import is_term

# Each reading option that may find nothing to do, and the cause.
_IDLE = {
    "negative": "no exposure is negative",
    "obligor_pd": "no obligor has loans that differ in pd",
    "notches": "no rating had to take another's row",
    "totals": "no row may be a total",
    "similar_labels": "no labels differ only in case or spacing",
    "fill_down": "no cell there is empty",
    "where": "every loan meets it",
    "encoding": "no file that was read needs it",
    "decimal": "the file's numbers show the other mark",
    "rescale_rows": "no transition matrix has rows that miss 1",
}


@dataclass(frozen=True)
class _Setting:
    """One that the user gave. `idle` is why it changed nothing, or empty if it did."""

    name: Key | str
    idle: str


def without_moot(warnings: list[Fault], problems: list[Problem]) -> list[Fault]:
    """Beside a variance for each sector, a column that may be the pd's sd could change nothing."""
    variances = (getattr(problem.model.spec, "variance", None) for problem in problems)
    if not all(isinstance(variance, dict | list) for variance in variances):
        return warnings

    def advises_pd_sd(warning: Fault) -> bool:
        return any(isinstance(part, Key) and part.entry == "pd_sd" for part in warning.parts)

    return [each for each in warnings if each.code != "unused_column" or not advises_pd_sd(each)]


def review(config: Config, problems: list[Problem]) -> list[Fault]:
    """A setting that serves any portfolio, model or scenario of the grid is in use."""
    bases = [problem for problem in problems if not problem.base]
    groupings = {
        name.lower() for each in config.experiments for name in each.targets.contributions_by
    }
    scenarios = [choice.spec for each in config.experiments for choice in each.scenarios]
    selected = groupings | {name.lower() for scenario in scenarios for name in scenario.where}
    acted = {name for problem in problems for name in problem.model.portfolio.origin.acted}
    acted |= {name for problem in bases for name in problem.model_choice.files.acted}
    settings = [each for problem in bases for each in _settings(problem, acted, selected)]
    settings += _precisions(config)
    in_use = {setting.name for setting in settings if not setting.idle}
    warnings = [doubt for problem in bases for doubt in _doubts(problem, groupings)]
    warnings += [
        Fault("unused_option", (setting.name, f" changed nothing, since {setting.idle}."))
        for setting in settings
        if setting.name not in in_use
    ]
    return list({str(warning): warning for warning in warnings}.values())


def _precisions(config: Config) -> Iterator[_Setting]:
    for experiment in config.experiments:
        for effort in (entry.effort for entry in experiment.methods):
            if effort.contribution_precision:
                is_idle = not experiment.targets.wants_contributions(effort)
                yield _Setting(
                    Key("contribution_precision"), "nothing is split by loan" if is_idle else ""
                )


def _doubts(problem: Problem, groupings: set[str]) -> Iterator[Fault]:
    spec = problem.model.spec
    loans = problem.model.portfolio
    yield from problem.model_choice.files.warnings
    matrix = getattr(spec, "factor_correlation", None)
    if isinstance(matrix, dict) and "sector" in loans.columns and len(loans.factors) < 2:
        yield from matrix_doubts(loans, matrix, getattr(spec, "asset_correlation", "") == "basel")
    if hasattr(spec, "variance") and loans.pd_sd is None:
        yield from pd_sd_doubts(loans)
    for use in loans.origin.uses:
        if not use.role and use.kept_as in groupings:
            yield from first_rows_only(use.header, loans.labels(str(use.kept_as)))


def _settings(problem: Problem, acted: set[str], selected: set[str]) -> Iterator[_Setting]:
    yield from _model_settings(problem, acted)
    file = problem.portfolio_choice.spec
    if not isinstance(file, LoanFile):
        return
    for name, cause in _IDLE.items():
        if getattr(file, name):
            yield _Setting(Key(f"portfolio.{name}"), "" if name in acted else cause)
    yield from (_Setting(key, cause) for key, cause in term_settings(file, problem.model))
    for name, unit in file.units.items():
        if is_term(name):
            continue
        ours = name if name in OF_MODEL_FILES else our_name(name, "units").lower()
        cause = "no cell that it could apply to lacks a unit of its own"
        yield _Setting(
            Key("portfolio.units", unit, name), "" if f"units.{ours}" in acted else cause
        )
    for name in (name for name in OF_MODEL_FILES if file.columns.get(name)):
        cause = "" if f"columns.{name}" in acted else f"no file of {name}s was given"
        yield _Setting(Key("portfolio.columns", file.columns[name], name), cause)
    for name, header in file.mapped.items():
        if header:
            yield _Setting(Key("portfolio.columns", header, name), _why_idle(name, problem))
    for name, value in file.constants.items():
        if is_term(name):
            continue
        cause = _why_idle(our_name(name, "constants"), problem)
        yield _Setting(Key("portfolio.constants", value, name), cause)
    if file.weights:
        yield _Setting(Key("portfolio.weights"), _why_idle("loading", problem))
    yield from _other_tables(problem, selected)


def _why_idle(ours: str, problem: Problem) -> str:
    """Why the model has no use for one of our columns. Empty if it has."""
    spec = problem.model.spec
    cause = f"the {spec.kind} model has no use for that column"
    if ours.startswith("loading") or ours in ("asset_correlation", "idiosyncratic"):
        if getattr(spec, "asset_correlation", None) is not None:
            return "the model has an asset correlation of its own"
        return "" if hasattr(spec, "asset_correlation") else cause
    if ours == "pd_sd" and getattr(spec, "variance", None) is not None:
        return "the sectors' variances are given"
    if ours.startswith("weight_") or ours == "pd_sd":
        return "" if hasattr(spec, "variance") else cause
    if ours == "duration" and not getattr(spec, "spreads", None):
        return "only spreads need durations"
    return ""


def _other_tables(problem: Problem, selected: set[str]) -> Iterator[_Setting]:
    """A joined table, the ratings or the constants serve if any of their columns does."""
    loans = problem.model.portfolio
    spec = problem.model.spec
    selected = selected | {name.lower() for name in getattr(spec, "covariates", None) or ()}
    own = PurePath(loans.name).name
    for use in (use for use in loans.origin.uses if use.file != own):
        text = use.kept_as or ""
        is_read = text in selected or text.startswith(("value_", "value "))
        is_read |= not why_unread(loans.origin.terms.name_of(use.header), problem.model)
        gives = use.role not in ("", "key") and not _why_idle(use.role, problem)
        leads_on = use.role == "key" and use.kept_as is not None
        cause = "none of its columns gave the model a value, or serves to select or group loans"
        yield _Setting(use.file, "" if is_read or gives or leads_on else cause)


def _model_settings(problem: Problem, acted: set[str]) -> Iterator[_Setting]:
    model = problem.model
    spec = problem.model.spec
    yield from (_Setting(key, cause) for key, cause in horizon_settings(model))
    matrix = getattr(spec, "factor_correlation", None)
    if matrix is not None and not holds_asset_correlations(matrix):
        cause = "" if _factors(model.portfolio) > 1 else "the loans have only one sector or factor"
        yield _Setting(Key("model.factor_correlation"), cause)
    if getattr(spec, "repair_correlation", False):
        cause = "" if is_repaired(model.notes) else "no matrix needs repair"
        yield _Setting(Key("model.repair_correlation"), cause)
    if getattr(spec, "rescale_rows", False):
        cause = "" if "rescale_rows" in acted else _IDLE["rescale_rows"]
        yield _Setting(Key("model.rescale_rows"), cause)
    if getattr(spec, "lgd_link", None):
        lgds = model.portfolio.lgd
        cause = "" if ((lgds > 0) & (lgds < 1)).any() else "every LGD is 0 or 1"
        yield _Setting(Key("model.lgd_link"), cause)


def _factors(loans: Portfolio) -> int:
    sectors = loans.groups("sector")[0] if "sector" in loans.columns else ()
    return max(len(loans.factors), len(sectors))
