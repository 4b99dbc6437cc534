"""Arrow reads a large file of plain numbers. It must give what the careful path gives, errors included."""

import pandas as pd
import pytest

import dag2est
from dag2est.tables.files import parsing, read_table

ROWS = [f"{row % 2},{row / 7},{'NA' if row % 9 == 0 else row}" for row in range(900)]


@pytest.mark.parametrize(
    "line",
    ["1,2.5,3", "1,2.5", "1,2.5,3,4", "", ",,", "1,inf,3", "1,Nan,3", "0x1F,2,3", "1,2,9007199254740993", "1,2,true",
     " 1, 2.5 ,+3", "1,1e400,3", "1,2,.a", "A,X,Y", "1,1_000,3", "1,2,2020-01-01", "Total,2,3"],
)  # fmt: skip
def test_both_paths_agree(line, tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("\n".join(["A,X,Y", *ROWS[:800], line, *ROWS[800:]]) + "\n")

    def read():
        try:
            return read_table(tmp_path / "t.csv").frame
        except dag2est.DataError as error:
            return pd.DataFrame([str(error)])

    careful = read()
    monkeypatch.setattr(parsing, "LARGE", 0)
    pd.testing.assert_frame_equal(read(), careful, check_exact=True, check_dtype=False)
