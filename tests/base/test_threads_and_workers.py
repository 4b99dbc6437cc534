"""Settings of the whole process under threads, and worker processes that fail."""

import multiprocessing
import os
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest.mock import Mock

import pytest
import sklearn
from threadpoolctl import threadpool_info

import dag2est
from dag2est.base import cores
from dag2est.base.warning_filters import filters_kept, recorded, silenced
from tests.support.studies import CONFOUNDED, confounded_table, fit, numbers


def crossed(block, observe=lambda: None):
    """Two threads enter a block and leave it in the same order, which no stack of saved states survives."""
    blocks = [block(), block()]
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        seen = [[pool.submit(observe).result() for pool in (first, second)]]
        for step in (lambda own: own.__enter__(), lambda own: own.__exit__(None, None, None)):
            for pool, own in zip((first, second), blocks, strict=True):
                pool.submit(step, own).result()
            seen.append([pool.submit(observe).result() for pool in (first, second)])
    return seen


def test_silence_holds_in_one_thread():
    with warnings.catch_warnings(record=True, action="always") as caught:
        before = list(warnings.filters)
        with silenced(), ThreadPoolExecutor(1) as pool:
            warnings.warn("here", stacklevel=1)
            pool.submit(warnings.warn, "there").result()
        crossed(silenced)
        warnings.warn("after", stacklevel=1)
        assert warnings.filters == before
    assert [str(one.message) for one in caught] == ["there", "after"]


def test_a_thread_records_only_its_own_warnings():
    with pytest.warns(UserWarning, match="there"), recorded(UserWarning) as texts, ThreadPoolExecutor(1) as pool:
        pool.submit(warnings.warn, "there").result()
        warnings.warn("here", stacklevel=1)
        warnings.warn("old", FutureWarning, stacklevel=1)
    assert texts == ["here"]


def test_what_a_library_leaves_behind_is_undone():
    before = list(warnings.filters)
    with filters_kept(), ThreadPoolExecutor(1) as pool:
        pool.submit(filters_kept()(crossed), partial(warnings.catch_warnings, action="ignore")).result()
        assert warnings.filters[0] == ("ignore", None, Warning, None, 0)
    assert warnings.filters == before


def test_each_thread_gets_its_libraries_threads_back():
    def counts():
        return {library["filepath"]: library["num_threads"] for library in threadpool_info()}

    before, inside, after = crossed(cores.one_core, counts)
    assert after == before and {count for own in inside for count in own.values()} == {1}


def test_fits_from_files_in_threads(tmp_path):
    confounded_table(200).to_csv(path := tmp_path / "table.csv", index=False)
    keys = CONFOUNDED | {"learners": {"outcome": "splines", "propensity": "linear", "folds": 2}}
    expected, before = numbers(fit(keys, path, "aipw")), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: numbers(fit(keys, path, "aipw")), range(12)))
    assert warnings.filters == before and all((one == expected).all() for one in found)


@pytest.fixture
def workers(monkeypatch):
    monkeypatch.setenv("DAG2EST_CORES", "2")
    monkeypatch.setattr(cores, "TRIAL_SECONDS", -1)
    monkeypatch.setattr(cores, "WORTH_SHARING", 0)


def test_a_killed_worker_is_an_error_with_a_remedy(workers):
    parent = os.getpid()
    with pytest.raises(dag2est.Error, match=r"worker process was killed.*DAG2EST_CORES=1"):
        cores.spread(lambda _: os.getpid() == parent or os._exit(1), range(4), lambda _: None)


def test_what_cannot_be_sent_runs_here(workers):
    jobs = [(number, threading.Lock()) for number in range(4)]
    assert cores.spread(lambda job: job[0] ** 2, jobs, lambda _: None) == [0, 1, 4, 9]


def test_what_cannot_be_sent_back_runs_here(workers):
    results = cores.spread(lambda job: (job, threading.Lock()), range(4), lambda _: None)
    assert [job for job, _ in results] == [0, 1, 2, 3]


def test_workers_keep_the_order_and_end_with_the_work(workers, monkeypatch):
    monkeypatch.setattr(cores, "TRIAL_SECONDS", 0.01)
    before, counts = set(multiprocessing.active_children()), []
    results = cores.spread(lambda job: time.sleep(0.005) or (job, os.getpid()), range(300), counts.append)
    assert [job for job, _ in results] == list(range(300)) and counts == list(range(1, 301))
    assert results[0][1] == os.getpid() != results[-1][1]
    assert set(multiprocessing.active_children()) <= before


def test_an_error_in_a_worker_is_raised_here(workers):
    with pytest.raises(ZeroDivisionError):
        cores.spread(lambda job: 1 / job, range(40), lambda _: None)


@pytest.mark.parametrize("job", [threading.Lock(), bytes(10**7)], ids=["unsendable", "large"])
def test_a_pool_ends_cleanly_with_jobs_still_waiting(job, monkeypatch):
    crashes, before = [], set(threading.enumerate())
    monkeypatch.setattr(threading, "excepthook", crashes.append)
    for _ in range(4):
        with cores.worker_pool(2) as pool:
            futures = [pool.submit(bool, job) for _ in range(60)]
            futures[0].exception()
    for thread in set(threading.enumerate()) - before:
        thread.join(5)
    assert not crashes and set(threading.enumerate()) <= before


def test_a_pool_without_lokys_private_attributes_is_still_shut_down(monkeypatch):
    pool = Mock(spec=["shutdown"])
    monkeypatch.setattr("joblib.externals.loky.ProcessPoolExecutor", Mock(return_value=pool))
    with pytest.raises(ZeroDivisionError), cores.worker_pool(2):
        raise ZeroDivisionError
    pool.shutdown.assert_called_once_with(wait=True, kill_workers=True)


def test_a_daemon_starts_no_workers(workers, monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert cores.spread(lambda _: os.getpid(), range(4), lambda _: None) == [os.getpid()] * 4


def test_workers_learn_alike_under_metadata_routing(request):
    keys = CONFOUNDED | {"weights": "w", "learners": {"outcome": "linear", "folds": 4}}
    table = confounded_table(300).eval("w = 1 + index % 3")
    expected = numbers(fit(keys, table, "aipw"))
    request.getfixturevalue("workers")
    with sklearn.config_context(enable_metadata_routing=True):
        assert numbers(fit(keys, table, "aipw")) == pytest.approx(expected, rel=1e-12)
