"""The code that release 0.2.0's manual showed to authors of methods and models still runs."""

import numpy as np
import pytest
from scipy import stats

import rarecredit
from tests.releases.stored import DATA, IDS
from tests.solving import assert_agrees, bind, homogeneous, run, tail


def examples(page):
    names = {"__name__": f"{page}_examples"}
    exec((DATA["0_2_0"] / f"{page}_examples.txt").read_text(encoding="utf-8"), names)
    return names


@pytest.fixture(scope="module")
def architecture():
    return examples("architecture")


def test_its_method_agrees_with_exact(architecture):
    model = bind(homogeneous(100, 0.02, loading=0.4), "gaussian")
    stressed = architecture["Stressed"](depth=2.0)
    assert_agrees(tail(model, stressed, 15), tail(model, "exact", 15).estimate)


@pytest.mark.parametrize("method", ["crude", "auto"])
def test_its_conditional_loss_is_normal(architecture, method):
    model = architecture["Market"]().bind(rarecredit.Portfolio.from_arrays([0.5] * 2, [3, 4]))
    law = stats.norm(scale=np.hypot(0.6 * 7, 0.8 * 5))
    outcome = run(model, method, [4], [0.95], replications=50_000, contributions=True)
    found = {row.measure: row for row in outcome.estimates}
    assert_agrees(found["tail"], law.sf(4))
    assert_agrees(found["var"], law.ppf(0.95))
    assert outcome.contributions[0].values.sum() == pytest.approx(found["es"].estimate)


def test_its_payoff_pays_half_at_once(architecture):
    payoff = architecture["franchise_payoff"](4.0, 10.0)
    assert payoff(np.array([3.0, 4, 7, 12])) == pytest.approx([0, 0.5, 0.75, 1])


def test_its_plug_ins_agree_with_exact():
    """The page's own code runs the first, and asserts that the second passes its check."""
    es = examples("plugins")["results"].estimates.set_index(["method", "measure"])
    sampled, exact = es.loc["even_shift", "es"], es.loc["exact", "es"]
    assert sampled["estimate"] == pytest.approx(exact["estimate"], abs=4 * sampled["std_error"])


@pytest.mark.parametrize("folder", ["scenarios", "migration"])
def test_both_formats_give_the_ids_back(folder):
    assert rarecredit.load_results(DATA["0_2_0"] / folder).irb["id"].tolist() == IDS
