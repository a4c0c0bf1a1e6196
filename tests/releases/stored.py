"""What the releases wrote, in tests/data/release_*. Later code never regenerates it.

Pages and figures are left out for their size, and so are most stored cells.
"""

import csv
import json

from tests.commands import ROOT

DATA = {name: ROOT / "tests" / "data" / f"release_{name}" for name in ("0_1_0", "0_2_0")}
IDS = ["007", "400000000000", "=SUM(A1)", "Müller", "NA", "Acme;=1+1", "L-7", "L-8"]


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def assert_keeps_files_columns_and_keys(old, new, record):
    for path in old.rglob("*.csv"):
        before, now = rows(path)[0], rows(new / path.relative_to(old))[0]
        assert [name for name in now if name in before] == before, path.name
    before, now = (json.loads((folder / record).read_text()) for folder in (old, new))
    assert before.keys() <= now.keys()
    assert before["inputs"] == now["inputs"]
    assert all((new / name).is_file() for name in before["files"])
