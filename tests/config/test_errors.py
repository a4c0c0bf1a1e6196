"""Input errors are records, which each kind of caller reads in its own terms."""

import pickle
import shlex

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecredit.cli.spelling import as_flag
from rarecredit.config.yaml_text import parse_yaml
from rarecredit.errors import InputError, Key, as_config_key, as_keyword, located, spelt


@pytest.mark.parametrize(
    ("key", "in_config", "flag", "keyword"),
    [
        (Key("model.dof"), "model.dof", "--dof", "dof"),
        (Key("levels.1"), "levels.1", "--level", "levels.1"),
        (Key("model.kind", "t"), "model: t", "--model t", "model='t'"),
        (Key("portfolio.decimal", ","), 'decimal: ","', "--decimal ,", "decimal=','"),
        (
            Key("portfolio.columns", "PD 1y", "pd"),
            'columns: {pd: "PD 1y"}',
            "--column 'pd=PD 1y'",
            "columns={'pd': 'PD 1y'}",
        ),
        (
            Key("portfolio.columns", "", "id"),
            "columns: {id: null}",
            "--column id=",
            "columns={'id': None}",
        ),
        (
            Key("tranches", [[0, 0.03]]),
            "tranches: [[0, 0.03]]",
            "--tranche 0:0.03",
            "tranches=[[0, 0.03]]",
        ),
        (
            Key("contributions", False),
            "contributions: false",
            "--no-contributions",
            "contributions=False",
        ),
    ],
)
def test_a_key_has_three_spellings(key, in_config, flag, keyword):
    assert (as_config_key(key), as_flag(key), as_keyword(key)) == (in_config, flag, keyword)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.text(st.characters(categories=["L", "N", "P", "Sm", "Zs"]), min_size=1, max_size=12))
def test_advice_can_be_typed_as_it_stands(header):
    key = Key("portfolio.columns", header, "pd")
    assert parse_yaml(as_config_key(key), "advice") == {"columns": {"pd": header}}
    assert shlex.split(as_flag(key)) == ["--column", f"pd={header}"]


def test_an_error_keeps_its_record_when_it_is_placed_worded_and_pickled():
    with pytest.raises(InputError) as caught, spelt(as_flag), located("a.csv"):
        raise InputError.of("no_dof", Key("model.dof"), ": is missing.")
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == "a.csv: --dof: is missing."
    assert [(f.code, str(f)) for f in error.faults] == [("no_dof", "a.csv: model.dof: is missing.")]
