"""However a clean book is laid out and worded, it gives its result or a message with the cause."""

import csv
import random
from pathlib import Path

import numpy as np
import pytest

from rarecredit import InputError, read_portfolio
from rarecredit.portfolio.model_files import ModelFiles
from rarecredit.workflows.risk_config import RiskConfig
from tests.commands import ROOT
from tests.tapes import advised, alternatives, merged, read, refusal, worded, write

# Lender, loan, borrower, exposure, rating; a total; default; withdrawn.
LANGUAGES = [
    ["lender", "id", "obligor", "exposure", "rating", "Total", "D", "NR"],
    ["Pankki", "Laina", "Velallinen", "Määrä", "Luokka", "Yhteensä", "Laiminlyönti", "WR*"],
    ["Banka", "Kredi", "Borçlu", "Tutar", "Derece", "Toplam", "Temerrüt", "N.R."],
    ["Банк", "Кредит", "Заёмщик", "Сумма", "Рейтинг", "Всього", "Дефолт", "NR (1)"],
    ["銀行", "貸出", "債務者", "残高", "格付", "小計", "デフォルト", "WD"],
]
SCALES = [["A", "BBB", "BB", "B"], ["A", "B", "C", "D"], ["1", "2", "3", "4"], list("PQRS")]
CHANCES = np.array(
    [
        [90, 6, 2.5, 1, 0.5],
        [8, 80, 7, 3, 2],
        [2, 10, 70, 10, 8],
        [0, 3, 12, 55, 30],
        [0] * 4 + [100],
    ]
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, rows, rng):
    separator = rng.choice(",;\t|")
    mark = "," if separator == ";" else "."
    with Path(name).open(
        "w", encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16"]), newline=""
    ) as file:
        csv.writer(file, delimiter=separator).writerows(
            [f"{cell:.10g}".replace(".", mark) if isinstance(cell, float) else cell for cell in row]
            for row in rows
        )


def save_matrix(rng, grades, words):
    total, default, withdrawn = words[5:]
    states = [*grades, "E" if "D" in grades and default == "D" else default]
    chances = CHANCES / rng.choice([1, 100])
    labels = states if rng.random() < 0.5 else states[:-1]
    rows = [[label, *row] for label, row in zip(labels, chances.tolist(), strict=False)]
    header = ["", *states]
    if rng.random() < 0.3:
        header.append(withdrawn)
        rows = [[*row, 0.0] for row in rows]
    if rng.random() < 0.3:
        header.append(total)
        rows = [[*row, float(chances[0].sum())] for row in rows]
    rows = [header, *rows]
    layout = rng.choice(["plain", "transposed", "worst first", "no labels"])
    if layout == "transposed":
        rows = list(zip(*rows, strict=True))
    elif layout == "worst first":
        rows = [[row[0], *row[:0:-1]] for row in [rows[0], *rows[:0:-1]]]
    elif layout == "no labels":
        rows = [row[1:] for row in rows]
    save("matrix.csv", [["Synthetic"], []] * rng.randrange(2) + rows, rng)


def save_book(rng, grades, words):
    """Returns each borrower's exposure and grade."""
    borrowers, rows, grand = [], [], 0.0
    subtotals, label = rng.choice(["none", "below", "above"]), rng.choice(["", words[5]])
    for lender in ("Alder", "Birch", "Cedar"):
        loans = []
        for _ in range(rng.randint(2, 4)):
            grade = rng.randrange(4)
            amounts = [rng.randrange(10**5, 10**8) / 100 for _ in range(rng.randint(2, 3))]
            borrowers.append((sum(amounts), grade))
            name = f"Firm {len(borrowers)}"
            loans += [[lender, f"L{rng.random()}"[::2], name, x, grades[grade]] for x in amounts]
        own = sum(loan[3] for loan in loans)
        total = [[rng.choice(["", lender]), label, "", own, ""]]
        rows += total * (subtotals == "above") + loans + total * (subtotals == "below")
        grand += own
    if subtotals != "above" and rng.random() < 0.5:
        rows.append([label, "", "", grand, ""])
    order = rng.sample(range(5), 5)
    margin = [""] * rng.randrange(2)
    rows = [[*margin, *(row[at] for at in order)] for row in [words, *rows]]
    save("book.csv", [["Synthetic book"], []] * rng.randrange(2) + rows, rng)
    return borrowers


@pytest.mark.parametrize("seed", range(8))
def test_every_variant_gives_the_clean_book_once_its_advice_is_followed(seed):
    rng = random.Random(seed)
    for _ in range(15):
        words, grades = rng.choice(LANGUAGES), rng.choice(SCALES)
        save_matrix(rng, grades, words)
        borrowers = save_book(rng, grades, words)
        options = {"ratings": "matrix.csv", "columns": {"exposure": words[3], "rating": words[4]}}
        loans = read_portfolio("book.csv", **options)
        loans = read_portfolio("book.csv", **merged(options, advised(loans.warnings)))
        assert not loans.warnings
        firsts = np.unique(loans.obligor_of)
        owed = np.bincount(loans.obligor_of, loans.exposure)[firsts]
        assert owed == pytest.approx([amount for amount, _ in borrowers])
        assert loans.pd[firsts] == pytest.approx([CHANCES[g, -1] / 100 for _, g in borrowers])
        fields = ModelFiles().transitions(Path("matrix.csv"))
        assert fields["states"][:-1] == grades
        assert np.array([fields["rows"][g] for g in grades]) == pytest.approx(CHANCES[:-1] / 100)


def test_totals_that_have_all_that_a_loan_has_get_a_warning():
    text = "id,ead,pd\na,120,0.01\nb,35,0.02\nYksi,155,0.012\nc,41,0.03\nd,77,0.01\nKaksi,118,0.02"
    skip, keep = alternatives(read(text).warnings[0])
    assert read(text, **skip).exposure.tolist() == [120, 35, 41, 77]
    assert len(kept := read(text, **keep)) == 6 and not kept.warnings


@pytest.mark.parametrize(
    "amounts", [[1] * 8, [1, 2, 3] * 4, [1] * 20 + [20], [5, 5, 10, 5, 5, 10], range(1, 12)]
)
def test_round_amounts_are_no_totals(amounts):
    loans = read("id,ead,pd\n" + "\n".join(f"n{at},{x},0.01" for at, x in enumerate(amounts)))
    assert len(loans) == len(amounts) and not loans.warnings


def test_a_header_that_recurs_among_the_loans_is_named():
    assert "line 3: repeats the header" in worded(refusal("ead,pd\n1,0.1\nead,pd\n2,0.1"))


@pytest.mark.parametrize(
    "cell",
    [
        lambda row: ["Nord", "Etelä-Suomi", "Länsi-Suomi"][row % 3],  # few large groups
        lambda row: ["AA", "A", "BBB", "BB", "B", "CCC"][row // 8],  # sets the pd
        lambda row: f"2024-{row // 4 + 1:02}-01",
        lambda row: f"Product {row % 12}",  # crosses the pds
    ],
)
def test_a_class_of_loans_is_not_taken_for_a_borrower(cell):
    rows = (f"{cell(row)},{100 + row**2},{0.01 * (row // 8 + 1)}" for row in range(48))
    assert not read("\n".join(["Sarake,ead,pd", *rows])).warnings


@pytest.mark.parametrize("cells", ["30,70,100 100,0,100", "0.2,0.5,0.7 0.6,0.3,0.9"])
def test_weights_in_percent_or_below_their_total_are_found(cells):
    text = "ead,pd,Pohjoinen,Etelä,Yht\n" + "\n".join(f"5,0.1,{row}" for row in cells.split())
    loans = read(text, **advised(read(text).warnings))
    assert loans.sectors == ("Pohjoinen", "Etelä")
    assert loans.weights[0].tolist() in ([0.3, 0.7], [0.2, 0.5])


def warnings_of(file, **options):
    return RiskConfig(str(file), options).draft().warnings


def test_the_pds_sd_is_found_in_any_language():
    write(loans="ead,pd,Hajonta\n5,0.02,0.01\n7,0.04,0.02")
    (warning,) = warnings_of("loans.csv", model="creditrisk_plus")
    assert read_portfolio("loans.csv", **advised([warning])).pd_sd.tolist() == [0.01, 0.02]
    assert not warnings_of("loans.csv")


def test_a_unit_in_the_first_line_of_a_header_is_offered():
    text = ",in %\nead,pd\n100,0.05\n200,0.1"
    assert read(text, **advised(read(text).warnings)).pd.tolist() == [0.0005, 0.001]


@pytest.mark.parametrize("rating", ["D", "SD", "RD"])
def test_a_rating_that_means_default_has_a_pd_of_1(rating):
    assert read(f"ead,rating\n1,BB\n1,{rating}", ratings={"BB": 0.01}).pd.tolist() == [0.01, 1]


def test_d_after_c_may_be_a_grade_that_the_table_lacks():
    assert "'D' is not in" in worded(refusal("ead,rating\n1,D", ratings={"B": 0.01, "C": 0.02}))


@pytest.mark.parametrize(
    ("ratings", "right"),
    [({"B": 0.04, "Caa": 0.1, "Ca-C": 0.3}, [0.3] * 3), ({"CCC": 0.2, "CC": 0.4}, [0.4] * 3)],
)
def test_the_lowest_grades_take_the_lowest_row(ratings, right):
    assert (
        read("ead,rating\n1,CC\n1,C\n1,Ca", ratings=ratings, notches="ignore").pd.tolist() == right
    )


@pytest.mark.parametrize(
    "text",
    [
        ",A,B,D,Getilgt\nA,72,7.2,0.8,20\nB,8,64,8,20",
        ",A,B,SD,D\nA,90,9,0.4,0.6\nB,10,80,3,7",
        ",Emittenten,A,B,D\nA,1250,90,9,1\nB,310,10,80,10",
        "A,B,D\nA,90,9,1\nB,10,80,10",
        ",A,B,D\nA,90,9,1\nB,10,80,10\nFive years\nA,60,30,10\nB,20,40,40",
        ',A,B,D\nA,"1,800",180,20\nB,30,240,30',
    ],
)
def test_more_forms_of_a_matrix(text):
    write(matrix=text, loans="ead,rating\n1,A\n1,B")
    model = {"transitions": "matrix.csv", "rescale_rows": "1,800" in text}
    options = model | {"spreads": {"A": 0.01, "B": 0.01}, "constants": {"duration": 1}}
    assert RiskConfig("loans.csv", options).loans().pd == pytest.approx([0.01, 0.1])


def test_two_states_that_nobody_leaves_get_a_question():
    write(matrix=",Hyvä,Heikko,Loppu,Poistettu\nHyvä,80,9,1,10\nHeikko,10,70,10,10")
    with pytest.raises(InputError, match="Head it D or Default"):
        ModelFiles().transitions(Path("matrix.csv"))


def test_a_models_files_take_the_reading_options():
    write(loans="ead,pd,sector\n5,0.1,Шёлк\n7,0.1,Лён")
    Path("var.csv").write_bytes("Отрасль;Дисперсия\nШёлк;50\nЛён;25".encode("cp1251"))
    options = {"model": "creditrisk_plus", "variance": "var.csv", "encoding": "cp1251"}
    Path("loans.csv").write_bytes(Path("loans.csv").read_text("utf-8").encode("cp1251"))
    with pytest.raises(InputError, match="variance: NAME"):
        warnings_of("loans.csv", **options)
    options |= {"columns": {"variance": "Дисперсия"}, "units": {"variance": "percent"}}
    grid = RiskConfig("loans.csv", options).draft()
    assert grid.problems[0].model.spec.variance == {"Шёлк": 0.5, "Лён": 0.25}
    assert not grid.warnings


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"negative": "short"}, "--negative"),
        ({"obligor_pd": "highest"}, "--obligor-pd"),
        ({"notches": "ignore"}, "--notches"),
        ({"totals": "skip"}, "--totals"),
        ({"totals": "keep"}, "--totals"),
        ({"similar_labels": "merge"}, "--similar-labels"),
        ({"fill_down": "sector"}, "--fill-down"),
        ({"where": {"sector": "Oil"}}, "--where"),
        ({"decimal": ","}, "--decimal"),
        ({"contributions": False, "contribution_precision": 0.1}, "--contribution-precision"),
        ({"rescale_rows": True}, "--rescale-rows"),
        ({"repair_correlation": True}, "--repair-correlation"),
        ({"factor_correlation": 0.5}, "--factor-correlation"),
        ({"lgd_link": "frye_jacobs"}, "--lgd-link"),
        ({"constants": {"duration": 3}}, "--constant duration=3"),
        ({"columns": {"spread": "x"}}, "--column spread=x"),
        ({"columns": {"loading": "x"}, "model": "clayton"}, "--column loading=x"),
        ({"columns": {"weight_a": "x"}}, "--column weight_a=x"),
        ({"ratings": {"A": 0.1}}, "the table of ratings"),
        ({"join": {"file": "more.csv", "on": "sector"}}, "more.csv"),
    ],
)
def test_a_setting_that_changes_nothing_gets_a_warning(options, named):
    write(loans="ead,pd,sector,rating,x\n5.5,0.1,Oil,A,0.2\n7,0.1,Oil,A,0.3")
    write(more="sector,manager\nOil,Ann")
    assert f"{named} changed nothing, since" in worded(warnings_of("loans.csv", **options))


def test_a_setting_that_serves_only_a_deal_or_a_grouping_is_in_use():
    write(loans="ead,pd,sector\n5,0.1,Oil", deal="ead,pd,sector\n-2,0.1,Oil")
    write(more="sector,manager\nOil,Ann")
    joined = {"join": {"file": "more.csv", "on": "sector"}, "contributions_by": ["manager"]}
    scenarios = {"hedge": {"add": "deal.csv"}}
    assert not warnings_of("loans.csv", negative="floor", scenarios=scenarios, **joined)


HARD_MATRIX = ROOT / "tests/data/hard/transitions.csv"
HARD_BOOKS = sorted(set(HARD_MATRIX.parent.glob("*.csv")) - {HARD_MATRIX})
HARD_OPTIONS = {"stressed_bonds.csv": {"transitions": str(HARD_MATRIX)}}


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("loans.csv", {"factor_correlation": "sectors.csv", "scenarios": "scenarios.yaml"}),
        ("loans.csv", {"join": {"file": "sector_risk.csv", "on": "sector"}}),
        ("loans.csv", {"ratings": "stressed_ratings.csv", "columns": {"pd": None}}),
        ("loans.csv", {"model": "creditrisk_plus", "where": {"region": "North"}}),
        ("bonds.csv", {"transitions": "transitions.csv", "spreads": "spreads.csv"}),
        ("bonds.csv", {"ratings": "transitions.csv"}),
        ("deal.csv", {}),
        *((path, HARD_OPTIONS.get(path.name, {})) for path in HARD_BOOKS),
    ],
)
def test_the_examples_draw_no_warning(file, options, monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    assert warnings_of(file, **options) == []


def test_a_named_loan_that_takes_the_constant_pd_is_never_dropped_as_a_total():
    text = "id,ead,pd\na,1,0.1\nb,2,0.1\nc,3,\nd,4,0.1\ne,5,0.1\nf,9,"
    loans = read(text, constants={"pd": 0.2})
    assert len(loans) == 6 and loans.warnings[0].code == "possible_total"


def test_a_title_above_a_table_without_a_header_is_skipped():
    options = {"header": False, "columns": {"exposure": 2, "pd": 3}}
    loans = read("Loans, March\n\na;5,5;0,1\nb;7;0,2", **options)
    assert loans.exposure.tolist() == [5.5, 7]
    assert "Skipped line 1, above the table." in loans.notes


def test_empty_obligors_are_doubted_only_if_they_have_the_pd_above():
    text = "obligor,ead,pd\nX,5,0.1\n,7,0.1\nY,11,0.2\n,13,{}"
    assert not read(text.format(0.3)).warnings
    options = advised(read(text.format(0.2)).warnings)
    assert read(text.format(0.2), **options).obligor_of.tolist() == [0, 0, 2, 2]
