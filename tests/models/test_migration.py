"""Rating migration: published figures, the files that it reads, and what it refuses."""

import runpy

import numpy as np
import pandas as pd
import pytest

import rarecredit
from rarecredit.config.document import make_config
from rarecredit.errors import InputError
from rarecredit.grid.planning import make_grid
from rarecredit.measures.records import Request
from rarecredit.methods import METHODS
from rarecredit.models.conditional.states import settle
from rarecredit.models.conditional.tilts.state_cumulants import tilt_states
from rarecredit.portfolio.model_files import ModelFiles
from rarecredit.portfolio.portfolio import Portfolio
from rarecredit.portfolio.transitions import TransitionMatrix
from tests import state_cases, state_oracle
from tests.commands import ROOT, invoke
from tests.solving import assert_agrees, bind, run

# Two rows of the matrix, and two bonds, in the CreditMetrics technical document (J.P. Morgan,
# 1997).
GRADES = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"]
PUBLISHED = (
    f"from,{','.join(GRADES)}\n"
    "A,0.09,2.27,91.05,5.52,0.74,0.26,0.01,0.06\n"
    "BBB,0.02,0.33,5.95,86.93,5.3,1.17,0.12,0.18\n"
)
BONDS = [
    f"id,rating,exposure,{','.join(f'value_{grade}' for grade in GRADES)}",
    "one,BBB,107.55,109.37,109.19,108.66,107.55,102.02,98.10,83.64,51.13",
    "two,A,106.3,106.59,106.49,106.30,105.64,103.15,101.39,88.71,51.13",
]
SMALL = "from,A,BBB,BB,D\nA,0.94,0.05,0.01,0\nBBB,0.04,0.9,0.056,0.004\nBB,0.01,0.07,0.9,0.02\n"
ROWS = [[0.94, 0.05, 0.01, 0], [0.04, 0.9, 0.056, 0.004], [0.01, 0.07, 0.9, 0.02], [0, 0, 0, 1]]
SPREADS = {"A": 0.01, "BBB": 0.02, "BB": 0.05}


def write(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return str(folder / name)


def estimate(folder, loans, matrix, model=(), **keys):
    model = {"kind": "gaussian", "asset_correlation": 0.3, **dict(model)}
    model["transitions"] = write(folder, "matrix.csv", matrix)
    portfolio = {"file": write(folder, "bonds.csv", "\n".join(loans))}
    return rarecredit.estimate(portfolio, model=model, jobs=1, **{"levels": [0.99]} | keys)


@pytest.mark.parametrize("method", ["auto", "exact", "inversion"])
def test_creditmetrics_bonds(tmp_path, method):
    one = estimate(tmp_path, BONDS[:2], PUBLISHED, method=method).estimates.iloc[0]
    assert (one.expected_loss, one.loss_sd) == pytest.approx((0.4621, 2.9918), abs=5e-5)
    assert one.expected_default_loss == pytest.approx(0.0018 * (107.55 - 51.13))
    assert one.expected_default_loss + one.expected_migration_loss == pytest.approx(
        one.expected_loss
    )
    rows = estimate(tmp_path, BONDS, PUBLISHED, method=method).estimates.set_index("measure")
    assert tuple(rows.loc["var", ["expected_loss", "loss_sd"]]) == pytest.approx(
        (0.5649, 3.3740), abs=5e-5
    )
    assert tuple(rows.loc[["var", "es"], "estimate"]) == pytest.approx((9.45, 23.0856), abs=5e-5)


@pytest.mark.parametrize("kind", [{"kind": "gaussian"}, {"kind": "t", "dof": 8}])
@pytest.mark.parametrize("moves", [0, 1e-13])
def test_a_matrix_without_migration_gives_the_results_of_defaults_alone(kind, moves):
    """The least of moves takes the whole way through the states."""
    rng = np.random.default_rng(1)
    rating, pds = rng.integers(2, size=40), np.array([0.002, 0.03])
    portfolio = Portfolio.from_arrays(
        pds[rating],
        rng.uniform(1, 9, 40),
        lgd=0.4,
        lgd_sd=0.2,
        loadings={"market": 0.5},
        columns={"rating": np.array(["A", "BBB"])[rating], "duration": "4"},
    )
    rows = {"A": [0.998 - moves, moves, 0.002], "BBB": [moves, 0.97 - moves, 0.03]}
    keys = {"transitions": {"states": ["A", "BBB", "D"], "rows": rows}, "spreads": SPREADS}
    plain, found = (
        run(bind(portfolio, **kind, **more), "inversion", [15], [0.999], contributions=True)
        for more in ({}, keys)
    )
    for row, expected in zip(found.estimates, plain.estimates, strict=True):
        assert_agrees(row, expected.estimate, expected.std_error)
        assert row.std_error < 1e-3 * row.estimate
    assert found.contributions[0].values == pytest.approx(plain.contributions[0].values, rel=1e-3)


@pytest.mark.parametrize("method", ["exact", "inversion", "crude", "conditional", "mixture"])
def test_pools_and_shared_obligors(method):
    """A pool of three, and an obligor whose two loans lose in opposite directions."""
    values = np.array([[33.0, 30, 24], [11, 10, 7], [5, 6, 8], [20, 18, 17]])
    columns = {f"value_{name}": v.astype(str) for name, v in zip(SPREADS, values.T, strict=True)}
    portfolio = Portfolio.from_arrays(
        [0.02, 0.05, 0.05, 0.0],
        [30, 10, 6, 20],
        lgd=0.5,
        pool_size=[3, 1, 1, 1],
        loadings={"market": 0.5},
        columns=columns | {"rating": ["BBB", "BB", "BB", "A"], "obligor": ["", "x", "x", ""]},
    )
    rows = np.array(ROWS)[[1, 1, 1, 2, 0], ::-1]
    pd = np.array([0.02, 0.02, 0.02, 0.05, 0])
    rows = np.column_stack([pd, rows[:, 1:] * ((1 - pd) / (1 - rows[:, 0]))[:, None]])
    first, second = np.array([[5.0, 0, -3, -4], [3, 0, 2, 3]])
    losses = np.array([*[[5.0, 2, 0, -1]] * 3, first + second, [0, 3, 2, 0]])
    truth = state_oracle.enumerated(rows, losses, np.full((5, 1), 0.5))
    ends, _ = state_oracle.outcomes(rows, np.full((5, 1), 0.5), None)
    members = truth.by_loan
    truth.by_loan = np.column_stack(
        [members[:, :3].sum(1), first[ends[:, 3]], second[ends[:, 3]], members[:, 4]]
    )
    matrix = {"states": [*SPREADS, "D"], "rows": dict(zip(SPREADS, ROWS, strict=False))}
    model = bind(portfolio, "gaussian", transitions=matrix)
    found = run(model, method, [-1, 12], [0.99], contributions=True, replications=2**15)
    for row in found.estimates[:4]:
        assert_agrees(row, getattr(truth, row.measure)(row.at))
    (shares,) = found.contributions
    assert (np.abs(shares.values - truth.contributions(0.99)) <= 5 * shares.std_errors + 1e-6).all()
    assert shares.sd_values * truth.sd == pytest.approx(truth.covariances(), rel=1e-5)


def test_spreads_and_durations_give_the_values(tmp_path):
    bond = ["rating,exposure,lgd,duration", "BBB,100,0.6,5"]
    spreads = write(tmp_path, "spreads.csv", "Rating;Spread (bp)\nA;100\nBBB;200\nBB;500\n")
    losses = np.append(100 * (1 - np.exp(-5 * np.array([-0.01, 0, 0.03]))), 60)
    for given in (SPREADS, spreads):
        results = estimate(tmp_path, bond, SMALL, {"spreads": given}, levels=[0.02, 0.5, 0.99])
        rows = results.estimates[results.estimates["measure"] == "var"]
        assert list(rows["estimate"]) == pytest.approx(losses[:3], abs=1e-9)
        assert rows["expected_loss"].iloc[0] == pytest.approx(losses @ ROWS[1])


def test_a_bracket_is_as_narrow_as_the_bonds_that_move_allow():
    rng = np.random.default_rng(2)
    columns = {"rating": ["BBB"] * 30, "duration": rng.uniform(1, 8, 30).round(3).astype(str)}
    portfolio = Portfolio.from_arrays(
        0.004, rng.uniform(1, 9, 30), lgd=0.5, loadings={"market": 0.4}, columns=columns
    )
    matrix = {"states": [*SPREADS, "D"], "rows": {"BBB": ROWS[1]}}
    model = bind(portfolio, "gaussian", transitions=matrix, spreads=SPREADS)
    _, bracket, _ = run(model, "exact", levels=[0.99], points=2048).estimates
    _, inverted, _ = run(model, "inversion", levels=[0.99]).estimates
    assert bracket.ci_low < inverted.estimate < bracket.ci_high
    # Rounding every bond would cost a step for each of the 30.
    assert bracket.ci_high - bracket.ci_low < 15 * model.book.unit * model.largest / 2048


def in_percent(rows, form="{:g}"):
    return [[form.format(100 * share) for share in row] for row in rows]


def table(header, labels, rows, separator=","):
    lines = [header, *([label, *row] for label, row in zip(labels, rows, strict=False))]
    return "\n".join(separator.join(map(str, line)) for line in lines)


STATES = [*SPREADS, "D"]
FORMS = {
    "with the default row": table(["", *STATES], STATES, ROWS),
    "percent": table(["From/To", *STATES], STATES[:3], in_percent(ROWS)),
    "percent signs, titles and a blank column": "One year,,,,,\r\n"
    + table(
        ["", "From/to", *STATES],
        [",One-year", *(f",{s}" for s in SPREADS)],
        [[""] * 4, *in_percent(ROWS, "{:.3f}%")],
    ),
    "decimal commas": table(["von", *STATES], STATES, in_percent(ROWS), ";").replace(".", ","),
    "withdrawn": table(
        ["", *STATES, "NR"], STATES[:3], [[*(round(0.8 * x, 6) for x in r), 0.2] for r in ROWS]
    ),
    "totals": table(["", *STATES, "Total"], STATES, [[*row, 1] for row in ROWS]),
    "worst first": table(["", *STATES[::-1]], STATES[::-1], np.array(ROWS)[::-1, ::-1]),
    "by the alphabet": table(["", "A", "BB", "BBB", "D"], STATES, np.array(ROWS)[:, [0, 2, 1, 3]]),
    "rounded": SMALL.replace("0.94,", "0.939,"),
    "dashes": SMALL.replace(",0\n", ",-\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_as_people_save_it(tmp_path, form):
    write(tmp_path, "matrix.csv", FORMS[form])
    matrix = TransitionMatrix(**ModelFiles().transitions(tmp_path / "matrix.csv"))
    assert matrix.states == STATES
    assert matrix.chances == pytest.approx(np.array(ROWS), abs=1e-12)
    assert len(matrix.notes) == 1 + (form in ("withdrawn", "rounded"))


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_own_grades_are_ordered_by_their_pds(tmp_path, order):
    grades, rows = ["1", "2", "3"][order], np.array(ROWS)[:3][order]
    write(
        tmp_path,
        "matrix.csv",
        table(
            ["grade", *grades, "Default"], grades, np.hstack([rows[:, :3][:, order], rows[:, 3:]])
        ),
    )
    assert ModelFiles().transitions(tmp_path / "matrix.csv")["states"] == ["1", "2", "3", "Default"]


def expected_loss(folder, loans, matrix, **model):
    portfolio = {"file": write(folder, "bonds.csv", "\n".join(loans))}
    model |= {"kind": "gaussian", "asset_correlation": 0.3}
    model["transitions"] = write(folder, "matrix.csv", matrix)
    config = make_config({"portfolio": portfolio, "model": model, "levels": 0.9})
    return make_grid(config).problems[0].model.expected_loss


@pytest.mark.parametrize(
    ("unit", "cell"), [("years", "1,125"), ("months", "13,5"), ("months", "13,500")]
)
def test_a_duration_is_read_in_the_unit_of_its_header(tmp_path, unit, cell):
    bond = [f"rating;exposure;lgd;Duration ({unit})", f"BBB;100;0,6;{cell}"]
    losses = np.append(100 * (1 - np.exp(-1.125 * np.array([-0.01, 0, 0.03]))), 60)
    assert expected_loss(tmp_path, bond, SMALL, spreads=SPREADS) == pytest.approx(losses @ ROWS[1])


def test_d_is_a_grade_beside_a_column_default(tmp_path):
    matrix = "from,C,D,Default\nC,0.9,0.09,0.01\nD,0.1,0.8,0.1\nDefault,0,0,1"
    bond = ["rating,exposure,value_C,value_D,value_Default", "D,100,105,100,60"]
    assert expected_loss(tmp_path, bond, matrix) == pytest.approx(0.1 * -5 + 0.1 * 40)


BOND = ["rating,pd,exposure,value_A,value_BBB,value_BB", "A,0.001,10,10,9,8"]


@pytest.mark.parametrize(
    ("loans", "matrix", "model", "said"),
    [
        ([*BOND, "B,0.1,10,10,9,8"], SMALL, {}, r"bonds.csv: line 3: the rating 'B' is not a row"),
        (["rating,exposure", "A,1", "B,1"], SMALL, {}, r"bonds.csv: line 3.*'B' is not a row"),
        ([*BOND, "BB+,0.1,10,10,9,8"], SMALL, {}, r"line 3.*notches"),
        (
            BOND,
            SMALL.replace("0.9,0.056", "0.8,0.056"),
            {},
            r"matrix.csv: line 3.*'BBB' adds up to 90.0%",
        ),
        (
            [line.rsplit(",", 1)[0] for line in BOND],
            SMALL,
            {},
            r"bonds.csv: has no column 'value_BB'",
        ),
        ([*BOND, "A,0.001,10,10,,8"], SMALL, {}, r"line 3, column 'value_bbb': is empty"),
        (BOND, SMALL, {"spreads": SPREADS}, r"bonds.csv: has no column 'duration'"),
        (
            ["rating,exposure,Duration (Macaulay),Duration (spread)", "A,1,9,2"],
            SMALL,
            {"spreads": SPREADS},
            "has no column 'duration'.*say which",
        ),
        (BOND, "from,A,B,D,NR\nA,0.001,0,0,1\nB,0.1,0.8,0.1,0", {}, "'A' is all withdrawn"),
        (BOND, SMALL, {"spreads": {"A": 0.01}}, r"spreads: has no spread for 'BBB', 'BB'"),
        (BOND, SMALL + "A,0.8,0.1,0.1,0", {}, r"line 5.*has a row already"),
        (BOND, SMALL.replace(",D", ",CCC"), {}, r"matrix.csv: needs one column for default"),
        (["pd,exposure", "0.1,1"], SMALL, {}, r"bonds.csv: has no rating column"),
        (
            ["obligor,rating,pd,exposure", "x,A,0.1,1", "x,BB,0.1,1"],
            SMALL,
            {},
            "line 3: the rating differs",
        ),
    ],
)
def test_a_refusal_names_the_place(tmp_path, loans, matrix, model, said):
    with pytest.raises(InputError, match=said):
        estimate(tmp_path, loans, matrix, model)


def test_prices_in_place_of_values_get_a_warning(tmp_path):
    (warning,) = estimate(tmp_path, [BOND[0], "A,0.001,1000000,100,90,80"], SMALL).warnings
    assert "prices" in warning


def test_spreads_in_bare_percent_get_a_warning(tmp_path):
    bond, spreads = ["rating,exposure,lgd,duration", "A,1,0.5,3"], {"A": 0.4, "BBB": 0.6, "BB": 0.9}
    (warning,) = estimate(tmp_path, bond, SMALL, {"spreads": spreads}).warnings
    assert "percent" in warning


@pytest.mark.parametrize("label", state_cases.SPECS)
def test_any_other_method_says_why_it_cannot(label):
    spec = state_cases.SPECS[label]
    portfolio = state_cases.portfolio(label, "whole", np.random.default_rng(0))[0]
    reasons = {
        name: kind().unfit(bind(portfolio, **spec), Request((3.0,)))
        for name, kind in METHODS.items()
    }
    for name in state_cases.unfit(spec):
        assert "change of rating" in reasons[name] or "lgd_link" in reasons[name]
    assert not any(reasons[name] for name in ("crude", "tilting", "mixture", "inversion", "auto"))


def test_the_example_is_its_scripts_and_runs(tmp_path):
    examples = ROOT / "examples"
    for name, text in runpy.run_path(examples / "make_bonds.py")["example_files"]().items():
        assert (examples / name).read_text() == text
    flags = [
        word for key in ("transitions", "spreads") for word in (f"--{key}", examples / f"{key}.csv")
    ]
    result = invoke("risk", examples / "bonds.csv", *flags, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    rows, loans = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("estimates", "contributions"))
    es = rows[rows["measure"] == "es"].set_index("level")["estimate"]
    assert dict(loans.groupby("level")["es_contribution"].sum()) == pytest.approx(dict(es))
    assert (rows["expected_migration_loss"] > 0).all()


def test_a_tilt_that_is_never_settled_still_gives_right_weights():
    """Near the largest loss of very unequal bonds, the search for theta runs out of steps."""
    columns = {"rating": ["BBB"] * 3, "duration": "5"}
    loans = {"lgd": 0.5, "lgd_sd": [0.2, 0, 0], "loadings": {"market": 0.3}, "columns": columns}
    matrix = {"states": STATES, "rows": {"BBB": ROWS[1]}}
    portfolio = Portfolio.from_arrays(0.004, [1000, 1, 1], **loans)
    loss = bind(portfolio, "gaussian", transitions=matrix, spreads=SPREADS).conditional
    severities, chances, grown = loss.book.severities, np.empty((3, 4)), np.empty((4, 4, 3))
    settle(loss.states, severities, 1.0, np.zeros(1), chances)
    theta = tilt_states(loss.states, severities, chances, 0.999 * loss.book.largest, grown)
    assert np.log(grown[1, 1:, 0]) == pytest.approx(theta * loss.states.losses[1, 1:], rel=1e-9)
