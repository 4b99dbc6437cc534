"""A file that is cut short is never read in silence, and a sound one is never called damaged."""

import struct
from functools import partial

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from dag2est.errors import DataError
from dag2est.tables.files import read_table

FRAME = pd.DataFrame({"A": np.arange(33) % 2.0, "X": np.arange(33) / 7, "Y": np.sqrt(np.arange(33))})
WRITERS = {
    "5.xpt": partial(pyreadstat.write_xport, FRAME, file_format_version=5),
    "8.xpt": partial(pyreadstat.write_xport, FRAME, file_format_version=8),
    "114.dta": partial(FRAME.to_stata, write_index=False),
    "118.dta": partial(FRAME.to_stata, write_index=False, version=118),
    "sav": partial(pyreadstat.write_sav, FRAME),
    "rows.sav": partial(pyreadstat.write_sav, FRAME, row_compress=True),
    "zsav": partial(pyreadstat.write_sav, FRAME, compress=True),
    "por": partial(pyreadstat.write_por, FRAME),
    "rds": partial(rdata.write_rds, data=FRAME, compression=None),
    "parquet": FRAME.to_parquet,
    "feather": FRAME.to_feather,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_no_cut_loses_rows_in_silence(tmp_path, read, suffix):
    WRITERS[suffix](path := tmp_path / f"whole.{suffix}")
    content, whole = path.read_bytes(), read_table(path)
    assert (len(whole.frame), whole.notes, whole.warnings) == (33, (), ())
    for size in range(520, len(content), 8):
        try:
            table = read(content[:size], name=f"cut.{suffix}")
        except DataError as error:
            assert "cut short" in str(error) or "Check that the export finished" in str(error)
        else:
            # Version 5 states no number of rows, and ten of these rows fill three records exactly.
            is_unseen = suffix == "5.xpt" and len(table.frame) % 10 == 0 and "a cut would not show" in table.notes[0]
            assert is_unseen or table.frame.equals(whole.frame)


def test_an_old_stata_file_that_lost_its_labels(tmp_path, read):
    FRAME.to_stata(tmp_path / "d.dta", write_index=False, value_labels={"A": {0: "no", 1: "yes"}})
    FRAME.to_stata(tmp_path / "bare.dta", write_index=False)
    table = read((tmp_path / "d.dta").read_bytes()[: (tmp_path / "bare.dta").stat().st_size])
    assert "value labels for 'A'" in table.warnings[0]


def test_text_cut_within_its_last_value(read):
    text = FRAME.to_csv(index=False, float_format="%.3f", lineterminator="\n")
    assert read(text[:-1]).warnings == ()
    assert "may be cut short" in read(text[:-3]).warnings[0]


@pytest.mark.parametrize("far", [1e14, -1e14])
@pytest.mark.parametrize(
    ("write", "style"),
    [(pyreadstat.write_dta, "%td"), (pyreadstat.write_sav, "DATE11"), (pyreadstat.write_xport, "DATE9.")],
)
def test_a_far_date_matters_only_in_a_wanted_column(tmp_path, write, style, far):
    frame = FRAME.assign(seen=[far] + [20_000.0] * 32, born=20_000.0)
    write(frame, tmp_path / "d", variable_format={"seen": style, "born": style})
    table = read_table(tmp_path / "d", ["A", "Y"])
    assert list(table.frame) == ["A", "X", "Y", "born"]
    assert table.frame["Y"].tolist() == FRAME["Y"].tolist()
    assert "Left out 'seen'" in table.notes[0]
    with pytest.raises(DataError, match="'seen' holds a date"):
        read_table(tmp_path / "d", ["seen"])


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


NULL, NAME = ints(254), ints(9, 5) + b"stats"
# What a fitted glm holds, as R serializes it.
MODEL_PARTS = {
    "unbound value": ints(252),
    "base namespace": ints(250),
    "package": ints(248, 0, 1) + NAME,
    "raw vector": ints(24, 3) + b"abc",
    "compiled call": ints(21, 1, 13, 1, 12, 2, 244, 0, 6) + NULL + ints(0) + NULL + ints(0) + NULL + ints(243, 0),
}


def workspace(path, model):
    """FRAME, and then a list that holds these serialized objects."""
    rdata.write_rda(path, {"cohort": FRAME}, compression=None)
    pair = ints(0x402, 1, 9, 3) + b"fit" + ints(19, len(model)) + b"".join(model)
    path.write_bytes(path.read_bytes().removesuffix(NULL) + pair + NULL)
    return path


def test_a_workspace_that_also_holds_a_model(tmp_path):
    assert read_table(workspace(tmp_path / "d.RData", MODEL_PARTS.values())).frame.equals(FRAME)


def test_an_unknown_r_object_is_not_called_damage(tmp_path):
    with pytest.raises(DataError, match=r"R object that cannot be read.*saveRDS"):
        read_table(workspace(tmp_path / "d.RData", [ints(99)]))
