"""The manual's commands and examples run, and print what it shows."""

import ast
import re
import shlex
import shutil

import pytest

from rarecredit.measures.caveats import _WORDING
from rarecredit.methods import METHODS
from rarecredit.models import MODELS
from tests.commands import ROOT, invoke
from tests.main_job import run_main_job
from tests.releases import surface

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?(?![\w.])")
ERROR_BAR = re.compile(r"± *\S+")
# Refusals, and notes of what was left out. Every other Fault is a warning.
NO_WARNINGS = {"bad_input", "bad_value", "missing_column", "missing_key", "more_faults"}
NO_WARNINGS |= {"unknown_key", "unknown_name", "left_out", "bad_plugin"}


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def output_of(line, tmp_path_factory):
    """Run one line of a shell block. The tests themselves stand for `make test`."""
    words = shlex.split(line, comments=True)
    if words in ([], ["make", "test"], ["source", ".venv/bin/activate"]):
        return ""
    if words == ["make", "run"]:
        return run_main_job(tmp_path_factory)[1]
    assert words[0].removeprefix(".venv/bin/") == "rarecredit", line
    result = invoke(*words[1:])
    assert result.exit_code == 0, f"{line}\n{result.output}"
    return result.output


def parts(line):
    """A line's words, and its numbers but for error bars. Rules under headers have neither."""
    line = ERROR_BAR.sub("", line)
    return re.findall(r"[^\W\d]+", NUMBER.sub("", line)), NUMBER.findall(line)


def agrees(shown, printed):
    """To the digits that are shown, or to 0.1%, since processors differ in the last ones."""
    mantissa, _, exponent = shown.partition("e")
    last_digit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    shown, printed = (float(text.replace(",", "")) for text in (shown, printed))
    return shown == pytest.approx(printed, rel=1e-3, abs=last_digit)


def missing_lines(shown, output):
    printed = list(map(parts, output.splitlines()))

    def is_printed(words, numbers):
        return any(
            words == theirs and len(numbers) == len(found) and all(map(agrees, numbers, found))
            for theirs, found in printed
        )

    return [
        line for line in shown.splitlines() if any(parts(line)) and not is_printed(*parts(line))
    ]


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """One for all pages, so that a command that two of them show is computed once."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("examples", "configs"):
        shutil.copytree(ROOT / name, folder / name)
    return folder


@pytest.mark.parametrize("name", ["README.md", "docs/tutorial.md", "docs/concepts.md"])
def test_a_page_shows_what_its_examples_print(
    name, checkout, tmp_path_factory, monkeypatch, capsys
):
    monkeypatch.chdir(checkout)
    output, variables, compared = "", {}, 0
    for language, block in BLOCK.findall(page(name)):
        if language == "sh":
            lines = block.replace("\\\n", " ").splitlines()
            output = "".join(output_of(line, tmp_path_factory) for line in lines)
        elif language == "python":
            exec(block, variables)
            output = capsys.readouterr().out
        elif language == "text":
            assert missing_lines(block, output) == [], output
            compared += 1
    assert compared


def test_a_stale_figure_would_be_noticed():
    output = "level  VaR\n0.999  60,723,817 ± 13  2.1e-07"
    assert not missing_lines("-----\n0.999  60,723,900 ± 12  2.1e-07", output)
    for stale in ("0.999  60,823,817 ± 13  2.1e-07", "0.999  60,723,817  2.4e-07", "level  ES"):
        assert missing_lines(stale, output) == [stale]


def test_each_warning_has_a_cause_and_a_remedy():
    faults = {
        node.args[0].value
        for path in (ROOT / "rarecredit").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Call) and re.search(r"^Fault$|\b_?warn$", ast.unparse(node.func))
        if node.args and isinstance(node.args[0], ast.Constant)
    }
    explained = re.findall(r"^\| `(\w+)` \| .+ \| .+ \|$", page("docs/warnings.md"), re.MULTILINE)
    assert sorted(explained) == sorted({*_WORDING, *(faults - NO_WARNINGS)})


def test_each_method_and_model_is_described():
    assert [name for name in METHODS if f"`{name}`" not in page("docs/methods.md")] == []
    assert [kind for kind in MODELS if f"`{kind}`" not in page("docs/models.md")] == []


def test_each_flag_and_config_key_is_named():
    manual = " ".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    names = {*re.findall(r"--[\w-]+", " ".join(surface.flags()))}
    names |= {re.findall(r"\w+", key)[-1] for key in surface.config_keys()}
    assert names - set(re.findall(r"[\w-]+", manual)) == set()
