"""A large table's blocks run on threads, and no digit depends on how many."""

import threading

import numpy as np
import pytest
from pytest import approx
from threadpoolctl import threadpool_info

import dag2est
from dag2est.base import cores
from dag2est.tables.passes import source
from tests.support.studies import CASE2, case2_table, fit, numbers


@pytest.mark.parametrize("method", ["gcomp", "tmle"])
def test_any_number_of_threads_gives_the_same_digits(method, monkeypatch):
    table = case2_table().assign(site=lambda own: own.index % 50)
    whole, before, found = numbers(fit(CASE2, table, method, cluster="site")), threadpool_info(), []
    for name, value in {"THREADED_CELLS": 0, "THREADED_ROWS": 0, "BLOCK_ROWS": 100, "LARGEST_BLOCK": 100}.items():
        monkeypatch.setattr(source, name, value)
    for count in "1", "2", "5":
        monkeypatch.setenv("DAG2EST_CORES", count)
        found.append(numbers(fit(CASE2, table, method, cluster="site")).tolist())
    assert found[0] == found[1] == found[2] and whole == approx(np.array(found[0]), rel=1e-9)
    assert threadpool_info() == before


def test_work_that_is_already_shared_starts_no_threads(monkeypatch):
    monkeypatch.setenv("DAG2EST_CORES", "3")
    with cores.one_core():
        assert cores.cores() == 1 and {
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        } == {1}
    assert cores.cores() == 3


def test_an_error_in_one_block_stops_the_others():
    def job(number):
        if number == 3:
            raise dag2est.DataError("a slip")

    before = threading.active_count()
    with pytest.raises(dag2est.DataError, match="a slip"):
        list(cores.on_threads(job, range(1000), 2))
    assert threading.active_count() == before
