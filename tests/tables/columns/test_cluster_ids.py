"""Long cluster ids stay apart in every kind of table, also beside a gap."""

from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pytest import approx

import dag2est
from tests.support import studies

KEYS = {**studies.CONFOUNDED, "cluster": "id", "complete_cases": True}
TABLE = studies.confounded_table()[:300]
SHORT = np.arange(300) % 100  # each cluster spans the parts
LONG = [None, *(20_240_000_000_000_000 + int(number) for number in SHORT[1:])]
ARROW = pa.Table.from_pandas(TABLE).append_column("id", pa.array(LONG))
NULLABLE = TABLE.assign(id=pd.array(LONG, "Int64"))


def folder(path):
    for start in (0, 150):
        pq.write_table(ARROW.slice(start, 150), path / f"{start}.parquet")
    return path


TABLES = {
    "arrow": lambda _: ARROW,
    "arrow decimals": lambda _: ARROW.set_column(TABLE.shape[1], "id", pa.array(LONG, pa.decimal128(20))),
    "polars": lambda _: pl.from_arrow(ARROW),
    "polars decimals": lambda _: pl.from_arrow(ARROW).cast({"id": pl.Decimal(20, 0)}),
    "pandas": lambda _: NULLABLE,
    "pandas decimals": lambda _: TABLE.assign(id=[number and Decimal(number) for number in LONG]),
    "dask": lambda _: dd.from_pandas(NULLABLE, npartitions=3),
    "lists": lambda _: {**TABLE.to_dict("list"), "id": LONG},
    "folder": folder,
    "parquet": lambda path: pq.write_table(ARROW, path / "d") or path / "d",
    "csv": lambda path: NULLABLE.to_csv(path / "d", index=False) or path / "d",
}


@pytest.mark.parametrize("kind", TABLES)
def test_long_ids_give_the_result_of_short_ones(tmp_path, kind):
    expected = studies.numbers(studies.fit(KEYS, TABLE.assign(id=SHORT)[1:]))
    with pytest.warns(dag2est.StudyWarning, match="1 of 300 rows were dropped"):
        assert studies.numbers(studies.fit(KEYS, TABLES[kind](tmp_path))) == approx(expected)


def test_ids_that_floats_have_rounded_are_refused(tmp_path):
    TABLE.assign(id=np.float32(20_240_000 + SHORT)).to_stata(tmp_path / "d.dta")
    for data in (TABLE.assign(id=np.array(LONG, float)), tmp_path / "d.dta"):
        with pytest.raises(dag2est.DataError, match="'id' holds ids as floating-point numbers"):
            studies.fit(KEYS, data)
