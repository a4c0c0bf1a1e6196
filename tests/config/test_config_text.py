"""The YAML reader, and the configs that people really save."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarecredit import InputError
from rarecredit.config.document import load_config, make_config
from rarecredit.config.yaml_text import parse_yaml
from rarecredit.grid.planning import make_grid
from rarecredit.limits import MAX_CONFIG_BYTES

CLEAN = """\
title: Crédit
portfolio: {kind: homogeneous, size: [5, 8], pd: 0.1, loading: 0.3}
model: {kind: t, dof: 4}
method: [crude, {name: tilting, replications: 1e2}]
thresholds:
  loss: [2]
levels: [0.9]
tables:
  first: &table {values: cv, rows: size, where: {measure: tail}}
  second: {<<: *table, columns: method}
"""
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e4", 10000),
        ("1e-3", 0.001),
        ("10_000", 10000),
        ("-.5", -0.5),
        ("NO", "NO"),
        ("010", "010"),
        ("1:30", "1:30"),
        ("2024-01-01", "2024-01-01"),
        ("'1e4'", "1e4"),
        ("True", True),
        ("[1,000]", [1, "000"]),
        ("{1: a, NO: b}", {"1": "a", "NO": "b"}),
        ("[&x {a: 1, b: 2}, {b: 3, <<: *x}]", [{"a": 1, "b": 2}, {"a": 1, "b": 3}]),
    ],
)
def test_scalars_mean_what_they_look_like(text, value):
    parsed = parse_yaml(f"key: {text}", "c.yaml")["key"]
    assert parsed == value
    assert type(parsed) is type(value)


def doubling_aliases(width: int, height: int) -> str:
    lines = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * width)}]" for n in range(1, height)]
    return "\n".join(["a0: &a0 [1]", *lines])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nmodel: t\nseed: 2", "line 3: duplicate key 'seed'"),
        ("a: {b: 1, b: 1}", "duplicate key 'b'"),
        ("a: &x [*x]", r"\*x needs a finished"),
        (doubling_aliases(10, 12), "more than 2,000,000 values"),
        (doubling_aliases(1, 40), "nested more than 20"),
        ("[" * 100_000, "nested more than 20"),
        ("a: !!python/name:os.getcwd ''", "tag"),
        ("a: 1\n---\nb: 2", "line 3: starts a second document"),
        ("a:\n\tb: 1", "line 2.*indent with spaces"),
        ("a:\xa01\nb: 2", "no-break spaces"),
        ("a: \x00", "not valid YAML"),
        ('a: "\\UFFFFFFFF"', "not valid YAML"),
        ("[a]: 1", "plain text"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_yaml_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=f"c.yaml: .*{message}"):
        parse_yaml(text, "c.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings_and_line_ends_change_nothing(tmp_path, encoding, newline):
    (tmp_path / "c.yaml").write_bytes(CLEAN.replace("\n", newline).encode(encoding))
    assert load_config(tmp_path / "c.yaml").document == parse_yaml(CLEAN, "clean")


def test_an_oversized_file_is_refused_unread(tmp_path):
    (tmp_path / "c.yaml").write_bytes(b"#" * (MAX_CONFIG_BYTES + 1))
    with pytest.raises(InputError, match="too large for a config"):
        load_config(tmp_path / "c.yaml")


@seeded
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 6),
    st.text("[]{}:,-&*!|>'\"#\n\t .01ex<\\\x00é", max_size=4),
)
def test_damaged_text_gives_a_plan_or_a_refusal(place, length, inserted):
    text = CLEAN[:place] + inserted + CLEAN[place + length :]
    with contextlib.suppress(InputError):
        assert make_grid(make_config(parse_yaml(text, "c.yaml"))).cells


WORDS = ["kind", "name", "file", "loss", "sigma", "all", "t", "exact", "lines", "size", "", "a.b"]
KEYS = [
    *("portfolio", "portfolio.kind", "portfolio.size", "portfolio.pd", "portfolio.file"),
    *("model", "model.kind", "model.factor_correlation", "model.asset_correlation", "model.dof"),
    *("method", "method.0", "method.1.name", "method.1.label", "method.1.sorting", "method.9"),
    *("thresholds", "thresholds.sigma", "thresholds.loss", "levels", "seed", "sorting"),
    *("precision", "replications", "contributions", "contributions_by", "experiments", "study"),
    *("tables", "tables.first", "tables.first.where", "tables.first.rows", "figures.f", "title"),
]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 30)
    | st.sampled_from([10**400, 1e308, float("nan"), float("inf"), 0.5, "\x00", *WORDS]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3)
    ),
    max_leaves=5,
)


@seeded
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2))
def test_misplaced_values_give_a_plan_or_a_refusal(overrides):
    try:
        assert make_grid(make_config(parse_yaml(CLEAN, "c.yaml"), overrides)).cells
    except InputError as refusal:
        assert str(refusal).startswith("config: ")
