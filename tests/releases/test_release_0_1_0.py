"""What is particular to release 0.1.0."""

import pytest

import rarecredit
from rarecredit.config.document import make_config
from rarecredit.grid.planning import make_grid
from tests.commands import SMALL
from tests.releases.stored import DATA, IDS


def test_bad_input_is_still_a_value_error():
    with pytest.raises(ValueError, match="mine"):
        raise rarecredit.InputError("mine")


@pytest.mark.parametrize("more", [{}, {"tranches": [[0, 0.5]], "csv_text": "plain"}])
def test_cells_keep_their_random_streams(more):
    config = SMALL | {"method": ["crude", "tilting"], "levels": [0.9]} | more
    released = {
        0x786F1EBE8A4CA2BF0F940614EBADAF,
        0xC5C821A45D43C4C2B66A36F29239657F,
        0xB2D12BB9F1F9BE31594715C0DB4EE6D2,
    }
    assert released <= {cell.job.stream for cell in make_grid(make_config(config)).cells}


def test_a_stored_folder_keeps_its_labels_and_messages():
    results = rarecredit.load_results(DATA["0_1_0"] / "risk")
    assert results.contributions["id"].tolist() == IDS * 2
    assert {"3-4", "Energy", "BBB"} <= set(results.group_contributions["group"])
    es = results.tables["risk"].set_index("level")["es"]
    sums = results.group_contributions.groupby(["level", "column"])["es_contribution"].sum()
    assert sums.tolist() == pytest.approx(es.repeat(2).tolist())
    assert "The model is gaussian (--model)." in results.assumptions
    assert results.notes == ["auto chose conditional and mixture."]
