"""Each portfolio and model of a run, in plain words."""

from pathlib import PurePath

from rarecredit.grid.problems import Problem
from rarecredit.portfolio.model_files import FILE_KEYS
from rarecredit.portfolio.portfolio import exposure_in_words
from rarecredit.reporting.selection import describe
from rarecredit.wording import counted, readable

_MOST_SUBJECTS = 8
_MODELS = {
    "gaussian": "an obligor defaults when its asset value, a sum of common factors and its own "
    "risk, falls too low",
    "t": "an obligor defaults when its asset value falls too low, and a common shock makes "
    "defaults cluster in bad years",
    "creditrisk_plus": "default rates rise and fall with independent sectors",
    "clayton": "a Clayton copula, with one common factor, ties the defaults together",
    "gumbel": "a Gumbel copula, with one common factor, ties the defaults together",
    "beta": "all obligors share one default probability, which varies from year to year",
    "probit_normal": "default probabilities rise and fall with one common factor",
    "logit_normal": "the odds of default rise and fall with one common factor",
    "independent": "no default makes another more likely",
}
# The assumptions that come with a model say these in words.
_SAID_ELSEWHERE = {
    "factor_correlation",
    "asset_correlation",
    "repair_correlation",
    "transitions",
    "rescale_rows",
    "spreads",
    "curves",
    "horizon",
    "periods_per_year",
    "lgd_link",
}


def subjects(problems: list[Problem]) -> list[str]:
    if len(problems) > _MOST_SUBJECTS:
        return [f"The grid has {len(problems):,} portfolios and models: see its config below."]
    return list(map(_subject, problems))


def without_folder(file: str) -> str:
    """The page is sent to others, who need not learn where its inputs are kept."""
    return PurePath(file).name


def _is_file(key: str, value: object) -> bool:
    return key in FILE_KEYS and isinstance(value, str)


def _subject(problem: Problem) -> str:
    model = problem.model
    loans = problem.model.portfolio
    choice = problem.model_choice
    files = {key: without_folder(v) for key, v in choice.values.items() if _is_file(key, v)}
    given = {
        key.replace("_", " "): value
        for key, value in (choice.parameters | files).items()
        if key in choice.spec.model_fields_set - _SAID_ELSEWHERE
    }
    parameters = describe(list(given), tuple(given.values()))
    meaning = _MODELS.get(model.kind)
    return (
        f"{without_folder(loans.name)} has {counted(len(loans), 'loan')} with a total exposure of "
        f"{exposure_in_words(loans.exposure)}. The model is {model.kind}"
        f"{f' ({parameters})' if parameters else ''}{f': {meaning}' if meaning else ''}. The loss "
        f"has mean {readable(model.expected_loss, 6)} and standard deviation "
        f"{readable(model.loss_sd, 6)}."
    )
