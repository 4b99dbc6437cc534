"""Every part of a Parquet folder is read, named in a warning, or refused."""

import dask.dataframe as dd
import pandas as pd
import pytest

import dag2est
from dag2est.errors import DataError
from dag2est.tables.files import folders
from dag2est.tables.files.folders import read_folder
from tests.support import studies


def write_parts(folder, parts):
    for name, part in parts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(part, str):
            (folder / name).write_text(part)
        else:
            pd.DataFrame(part).to_parquet(folder / name)
    return folder


def test_parts_count_whatever_their_names(tmp_path):
    names = ["a.parquet", "b.PARQUET", "c.parquet.gzip", "d/000000_0", "e.csv", "f/_g.pq"]
    markers = dict.fromkeys(["_SUCCESS", ".a.parquet.crc", "._a.parquet", ".DS_Store"], "")
    table = read_folder(write_parts(tmp_path, {name: {"x": [n]} for n, name in enumerate(names)} | markers))
    assert (table.frame.compute()["x"].tolist(), table.warnings) == ([0, 1, 2, 3, 4, 5], ())


@pytest.mark.parametrize(
    ("name", "part"),
    [("b.csv", "x\n2\n"), ("a.parquet.md5", "0f"), ("_temporary/b.parquet", {"x": [2]}), (".b.parquet", {"x": [2]})],
)
def test_what_is_left_out_is_named(tmp_path, name, part):
    table = read_folder(write_parts(tmp_path, {"a.parquet": {"x": [1]}, name: part}))
    assert table.frame.compute()["x"].tolist() == [1]
    assert f"left out '{name}'" in table.warnings[0]


def test_folders_give_columns(tmp_path):
    keys = ["10", "9", "__HIVE_DEFAULT_PARTITION__"]
    frame = read_folder(write_parts(tmp_path, {f"site={key}/a.parquet": {"x": [1]} for key in keys})).frame.compute()
    assert (list(frame["site"].cat.categories), frame["site"].cat.codes.tolist()) == (["9", "10"], [0, 1, -1])


def test_types_widen_and_an_absent_column_is_warned_of(tmp_path):
    parts = {"a.parquet": {"x": [1], "g": [float("nan")]}, "b.parquet": {"x": [2.5], "g": ["u"], "z": [1]}}
    table = read_folder(write_parts(tmp_path, parts))
    frame = table.frame.compute()
    assert (frame["x"].tolist(), frame["g"].isna().tolist()) == ([1, 2.5], [True, False])
    assert "'z' is not a column of" in table.warnings[0]


def test_types_that_clash_matter_only_in_a_wanted_column(tmp_path):
    write_parts(tmp_path, {"a.parquet": {"x": [1], "g": [1]}, "b.parquet": {"x": [2], "g": ["u"]}})
    assert read_folder(tmp_path, ["x"]).frame.compute()["x"].tolist() == [1, 2]
    with pytest.raises(DataError, match=r"'g' is .*b\.parquet.*one type"):
        read_folder(tmp_path, ["g"])


def test_a_large_part_is_read_by_row_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "PARTITION_BYTES", 1)
    pd.DataFrame({"x": range(10)}).to_parquet(tmp_path / "a.parquet", row_group_size=4)
    frame = read_folder(tmp_path).frame
    assert (frame.npartitions, frame.compute()["x"].tolist()) == (3, list(range(10)))


def test_a_versioned_table_is_refused(tmp_path):
    with pytest.raises(DataError, match="Delta"):
        read_folder(write_parts(tmp_path, {"a.parquet": {"x": [1]}, "_delta_log/0.json": "{}"}))


def damaged_folder(folder, damage):
    table = studies.confounded_table()
    write_parts(folder, {"a.parquet": table[:400], "b.parquet": table[400:]})
    (folder / "b.parquet").write_bytes(damage((folder / "b.parquet").read_bytes()))
    return folder


def blank_first_page(content):
    return content[:4] + bytes(200) + content[204:]


@pytest.mark.parametrize("damage", [lambda content: content[:-50], lambda _: b"", blank_first_page])
def test_a_damaged_second_part_is_named(tmp_path, damage):
    with pytest.raises(dag2est.DataError, match=r"b\.parquet: .*damaged"):
        studies.fit(studies.CONFOUNDED, damaged_folder(tmp_path, damage))


def test_a_damaged_part_of_the_callers_dask_frame(tmp_path):
    with pytest.raises(dag2est.DataError, match="damaged"):
        studies.fit(studies.CONFOUNDED, dd.read_parquet(damaged_folder(tmp_path, blank_first_page)))
