"""However the rows are cut, the answer is the same."""

import os
import signal

import dask.dataframe as dd
import numpy as np
import pytest
from pytest import approx

import dag2est
from dag2est.estimation.fitting import compiled
from dag2est.tables.passes import partitions, quantiles, source
from tests.support import studies
from tests.support.cluster import local_cluster
from tests.support.studies import METHODS, VISITS, fit, numbers

KEYS = {
    **VISITS,
    "columns": {"L0": ["L0", "site", "grade"]},
    "weights": "w",
    "cluster": "id",
    "models": {
        "outcome": ["A0 + A1*bs(L1, df=5) + poly(L0, 2) + site + C(grade)", "A0*site + cr(L0, df=4) + A0:scale(grade)"],
    },
}


def awkward_table():
    """Sorted, so that no part has every level or the whole range; clusters span the parts."""
    table = studies.visits_table(2400)
    table = table.assign(site=np.resize(["north", "south", "east"], 2400), grade=table.index % 4, w=1 + table.index % 5)
    return table.assign(id="p" + (table.index % 401).astype(str)).sort_values(["site", "L0"], ignore_index=True)


@pytest.mark.parametrize("method", METHODS)
def test_small_blocks_that_remember_nothing(method, monkeypatch):
    whole = fit(KEYS, awkward_table(), method)
    covariance, balance = whole.vcov.to_numpy(), whole.diagnostics().balance["weighted"].to_numpy()
    monkeypatch.setattr(source, "BLOCK_ROWS", 350)
    monkeypatch.setattr(source, "FAN_IN", 2)
    monkeypatch.setattr(source, "MODEST_FACTOR", 0)
    monkeypatch.setattr(quantiles, "MOST_HELD", 500)
    cut = fit(KEYS, awkward_table(), method)
    assert numbers(cut) == approx(numbers(whole), rel=1e-8)
    assert cut.vcov.to_numpy() == approx(covariance, rel=1e-7, abs=1e-12)
    assert cut.diagnostics().balance["weighted"].to_numpy() == approx(balance, abs=1e-9)


def test_a_folder_of_parquet_files_with_an_empty_one(tmp_path):
    table = awkward_table()
    for number, (start, stop) in enumerate([(0, 700), (700, 700), (700, 2400)]):
        table[start:stop].to_parquet(tmp_path / f"part{number}.parquet")
    assert numbers(fit(KEYS, tmp_path)) == approx(numbers(fit(KEYS, table)), rel=1e-8)


def test_an_error_counts_rows_across_partitions():
    table = studies.confounded_table()
    table.loc[[500, 700], "L"] = np.nan
    with pytest.raises(dag2est.DataError, match=r"'L' is missing in 2 rows.*row 501"):
        fit(studies.CONFOUNDED, dd.from_pandas(table, npartitions=4))


def test_a_folder_of_something_else(tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    with pytest.raises(dag2est.DataError, match="not one of Parquet files"):
        fit(studies.CONFOUNDED, tmp_path)


@pytest.mark.parametrize("share, reads", [(0.4, range(3, 4)), (0, range(30, 999))])
def test_partitions_are_read_once_if_they_fit(share, reads, monkeypatch):
    monkeypatch.setattr(partitions, "KEPT_SHARE", share)
    table, calls = awkward_table(), []
    frame = dd.from_pandas(table, npartitions=3)
    counted = frame.map_partitions(lambda partition: calls.append(1) or partition, meta=frame._meta)
    assert numbers(fit(KEYS, counted)) == approx(numbers(fit(KEYS, table)), rel=1e-8)
    assert len(calls) in reads


def test_a_cluster_that_loses_a_worker_midway(monkeypatch):
    table, gather, passes = awkward_table(), partitions.Partitions.gather, []
    with local_cluster() as client:

        def gather_after_a_death(self, *arguments):
            passes.append(1)
            if len(passes) == 15:
                holder = next(worker for worker, keys in client.has_what().items() if keys)
                os.kill(client.run(os.getpid)[holder], signal.SIGTERM)
            return gather(self, *arguments)

        monkeypatch.setattr(partitions.Partitions, "gather", gather_after_a_death)
        spread = fit(KEYS, dd.from_pandas(table, npartitions=3), "aipw")
        covariance = spread.vcov.to_numpy()
    assert len(passes) > 15
    whole = fit(KEYS, table, "aipw")
    assert numbers(spread) == approx(numbers(whole), rel=1e-8)
    assert covariance == approx(whole.vcov.to_numpy(), rel=1e-7, abs=1e-12)


def test_a_long_fit_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(compiled, "QUIET_SECONDS", -1)
    fit(studies.CASE2, studies.case2_table())
    printed = capsys.readouterr()
    assert "Solving step2" in printed.err and not printed.out


def test_categories_made_in_each_partition_keep_the_reference():
    table = studies.confounded_table().assign(A=lambda d: d["A"].map({0: "placebo", 1: "drug"}))
    table = table.sort_values("A", ascending=False, ignore_index=True)
    spread = fit(studies.CONFOUNDED, dd.from_pandas(table, npartitions=8).astype({"A": "category"}))
    assert numbers(spread) == approx(numbers(fit(studies.CONFOUNDED, table.astype({"A": "category"}))))
