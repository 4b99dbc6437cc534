"""Workbooks, the files of statistical packages, archives, and files that cannot be read."""

import bz2
import gzip
import lzma
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import rdata
from rdata.conversion import to_r

from dag2est.errors import DataError, Error, SpecError
from dag2est.tables.files import ReadOptions, read_table
from tests.support.table_files import write_book, write_zip

FRAME = pd.DataFrame({"A": [1.0, 2.0, 1.0], "Y": [1.234, np.nan, 0.0], "G": ["a", "b", "c"]}).astype({"G": object})
VALUES = {"A": [1, 2, 1], "Y": [1.234, None, 0], "G": ["a", "b", "c"]}
CSV = FRAME.to_csv(index=False).encode()
ARMS = {1: "placebo", 2: "drug"}


WRITERS = {
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "parquet": FRAME.to_parquet,
    "feather": FRAME.to_feather,
    "dta": lambda path: FRAME.to_stata(path, write_index=False),
    "118.dta": lambda path: FRAME.to_stata(path, write_index=False, version=118),
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "zsav": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "por": lambda path: pyreadstat.write_por(FRAME, path),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "rds": lambda path: rdata.write_rds(path, FRAME),
    "RData": lambda path: rdata.write_rda(path, {"n": 1, "cohort": FRAME}),
    "csv.gz": lambda path: path.write_bytes(gzip.compress(CSV)),
    "csv.bz2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "csv.xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "zip": lambda path: write_zip(path, {"export/d.csv": CSV, "__MACOSX/._d.csv": "x"}),
}


@pytest.fixture(params=WRITERS)
def written(request, tmp_path):
    path = tmp_path / f"d.{request.param}"
    WRITERS[request.param](path)
    return path


def test_each_format_whatever_its_suffix(written, columns, read):
    assert columns(read_table(written)) == VALUES
    assert columns(read(written.read_bytes(), name="wrong.csv")) == VALUES


def test_each_format_cut_short(written):
    written.write_bytes(written.read_bytes()[:-45])
    with pytest.raises(DataError, match="cut short"):
        read_table(written)


def test_text_that_is_called_a_workbook(read, columns):
    assert columns(read(CSV, name="d.xls")) == VALUES


def test_a_sheet_with_titles_and_totals(tmp_path, columns):
    rows = [
        ["Cohort"],
        [],
        [None, "id", "y", "ok"],
        [None, 1, 1.234, True],
        [None, 2, "2,5", False],
        [None, "Total", 4],
    ]
    table = read_table(write_book(tmp_path / "d.xlsx", data=rows))
    assert columns(table) == {"id": [1, 2], "y": [1.234, 2.5], "ok": ["TRUE", "FALSE"]}
    assert "row 1" in table.notes[0]
    assert "row 6" in table.notes[1]


def test_failed_formulas_are_noted(tmp_path, columns):
    table = read_table(write_book(tmp_path / "d.xlsx", data=[["x", "y"], [1, "#DIV/0!"], [2, 3]]))
    assert columns(table)["y"] == [None, 3]
    assert "1 cell with an error" in table.notes[0]


def test_choice_of_sheet(tmp_path, columns):
    path = write_book(
        tmp_path / "d.xlsx", old=[["a", "y"], [1, 2]], new=[["a", "y", "s"], [3, 4, 1]], z=[["p", "q"], [5, 6]]
    )
    assert columns(read_table(path, ["p", "q", "s"]))["p"] == [5]
    assert columns(read_table(path, ["a"], ReadOptions(sheet="NEW")))["a"] == [3]
    with pytest.raises(DataError, match=r"'old' or 'new'.*--sheet"):
        read_table(path, ["a", "y", "s"])
    with pytest.raises(DataError, match="Did you mean 'new'"):
        read_table(path, options=ReadOptions(sheet="neww"))


def test_choice_in_a_workspace_or_an_archive(tmp_path, columns):
    rdata.write_rda(tmp_path / "d.rda", {"cohort": FRAME, "other": pd.DataFrame({"k": [1.0]})})
    write_zip(tmp_path / "d.zip", {"cohort": CSV, "other": "k\n1\n"})
    assert columns(read_table(tmp_path / "d.rda", ["A", "Y"])) == VALUES
    for path in tmp_path.iterdir():
        assert columns(read_table(path, options=ReadOptions(sheet="other"))) == {"k": [1]}
        with pytest.raises(DataError, match="--sheet"):
            read_table(path)


def test_spss_labels_and_user_missing_values(tmp_path, columns):
    frame = pd.DataFrame({"A": [1.0, 2.0, 9.0]})
    pyreadstat.write_sav(frame, tmp_path / "d.sav", variable_value_labels={"A": ARMS}, missing_ranges={"A": [9]})
    table = read_table(tmp_path / "d.sav")
    assert (columns(table), table.labels) == ({"A": [1, 2, None]}, {"A": ARMS})


def test_stata_labels_and_special_missing_values(tmp_path, columns):
    frame, labels = pd.DataFrame({"A": [1, 2, "a"]}), {"A": {**ARMS, "a": "refused"}}
    pyreadstat.write_dta(frame, tmp_path / "d.dta", variable_value_labels=labels, missing_user_values={"A": ["a"]})
    table = read_table(tmp_path / "d.dta")
    assert (columns(table), table.labels, table.frame["A"].dtype) == ({"A": [1, 2, None]}, {"A": ARMS}, float)


def test_r_factors_keep_their_order(tmp_path, columns):
    frame = pd.DataFrame(
        {"f": pd.Categorical(["high", None, "low"], ["low", "high"]), "n": pd.array([1, None, 3], "Int32")}
    )
    rdata.write_rds(tmp_path / "d.rds", frame)
    table = read_table(tmp_path / "d.rds")
    assert columns(table) == {"f": ["high", None, "low"], "n": [1, None, 3]}
    assert list(table.frame["f"].cat.categories) == ["low", "high"]


def test_r_columns_with_classes(tmp_path, columns):
    converter = to_r.ConverterFromPythonToR()

    def r_object(values, attributes):
        """R numbers its symbols as it meets them, so each object is built in the order of the file."""
        item = converter.convert_to_r_object(values)
        pairs = [(converter.convert_to_r_sym(key), r_object(*value)) for key, value in attributes.items()]
        if pairs:
            item.attributes, item.info.attributes = to_r.build_r_list(pairs), True
        return item

    def plain(*values):
        return np.array(values), {}

    codes = np.array([1.0, 2.0]), {"names": plain(*ARMS.values())}
    vectors = [
        r_object(np.array([1.0, 2.0, 9.0]), {"labels": codes, "na_values": plain(9.0)}),
        r_object(np.array([0.0, 1.0, np.nan]), {"class": plain("Date")}),
        r_object(np.array([2**53, 2**53 + 1, -(2**63)]).view(float), {"class": plain("integer64")}),
    ]
    data = converter.convert_to_r_data([])
    data.object = r_object([], {"names": plain("A", "day", "id"), "class": plain("data.frame")})
    data.object.value = vectors
    rdata.unparser.unparse_file(tmp_path / "d.rds", data)
    table = read_table(tmp_path / "d.rds")
    days = [pd.Timestamp("1970-01-01"), pd.Timestamp("1970-01-02"), None]
    assert columns(table) == {"A": [1, 2, None], "day": days, "id": [2**53, 2**53 + 1, None]}
    assert table.labels == {"A": ARMS}


def test_parquet_ids_and_decimals(tmp_path, columns):
    pyarrow.parquet.write_table(
        pa.table({"id": [2**53 + 1, None], "x": [Decimal("0.1"), None]}), tmp_path / "d.parquet"
    )
    assert columns(read_table(tmp_path / "d.parquet")) == {"id": [2**53 + 1, None], "x": [0.1, None]}


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    WRITERS["rds"](tmp_path / "d.rds")
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(Error, match=r"dag2est\[r\]"):
        read_table(tmp_path / "d.rds")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (bytes(range(256)) * 4, "binary"),
        (b"a,b\n1,2\n3,4" + bytes(500), "line 3: it holds zero bytes"),
        (b"%PDF-1.7", "PDF"),
        (b"<html><table>", "web page"),
        (b'[{"a": 1, "b": 2}]', "JSON"),
    ],
)
def test_content_that_is_no_table(read, content, cause):
    with pytest.raises(DataError, match=cause):
        read(content)


def test_paths_that_are_no_file(tmp_path):
    (tmp_path / "cohort.csv").write_bytes(CSV)
    causes = {
        tmp_path: "folder",
        tmp_path / "cohrt.csv": "mean 'cohort.csv'",
        (tmp_path / "cohort.csv").as_uri(): "local",
    }
    for path, cause in causes.items():
        with pytest.raises(DataError, match=cause):
            read_table(path)


@pytest.mark.parametrize("option", ["encoding", "separator", "decimal"])
def test_a_bad_option_is_named(option):
    with pytest.raises(SpecError, match=f"--{option}"):
        ReadOptions(**{option: "nonsense"})
