"""A first run's second process, and the list of what it compiles."""

import sys
from pkgutil import resolve_name

import rarecredit
from benchmarks.first_kernels import RUNS
from rarecredit.numerics import compile_ahead
from tests.commands import ROOT


def test_the_listed_kernels_are_those_that_the_tutorial_calls(few_spare_digits):
    for options in RUNS.values():
        rarecredit.risk(ROOT / "examples" / "loans.csv", jobs=1, **options)
    stale = [
        each.name
        for each in compile_ahead.listed_kernels()
        if each.signature not in resolve_name(each.name).signatures
    ]
    assert not stale, "Write the list anew with: python -m benchmarks.first_kernels"


def test_only_a_first_run_starts_a_process_and_awaits_its_kernel(tmp_path, monkeypatch):
    script = "print(input(), 'heard', flush=True); input(); print('b', flush=True); input()"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compile_ahead, "_COMMAND", [sys.executable, "-c", script])
    with compile_ahead.compiling_ahead():
        (partner,) = compile_ahead._partners
        compile_ahead.take_turn("a")
        with partner.news:
            assert partner.news.wait_for(lambda: partner.under_way == "a heard", 60)
        compile_ahead.take_turn("a heard")
        assert partner.under_way == "b"
    assert partner.process.poll() is not None and not partner.under_way
    with compile_ahead.compiling_ahead():
        assert not compile_ahead._partners


def test_the_kernels_of_another_kind_of_run_are_left_out():
    runs = {"both": {"a", "b"}, "a1": {"a*", "b"}, "a2": {"a"}, "b1": {"b*"}, "b2": {"b"}}
    listed = [compile_ahead.Listed(own, name, "[]") for name, own in runs.items()]

    def awaited(*claimed):
        return [k.name for k in listed if compile_ahead.is_awaited(k, listed, list(claimed))]

    assert awaited("not listed") == list(runs)
    assert awaited("not listed", "a1") == ["both", "a2"]
    assert awaited("b1", "a1") == ["both", "b2"]
    assert awaited("b2") == ["both", "a1", "a2", "b1"]
