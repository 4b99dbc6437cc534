"""The same seed gives the same table, however the work is shared out or interrupted."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import Future

import pandas as pd
import pytest
from joblib.externals import loky

import dag2est
from dag2est.workflows.simulation import experiment, running
from tests.support.cluster import local_cluster
from tests.support.simulations import quiet_simulation
from tests.support.studies import GRAPHS, study

KEYS = {**dag2est.load(GRAPHS / "case2.yaml").to_dict(), "compare": {"both": {"method": "aipw"}}}
STUDY, RUN = study(KEYS), {"n": 500, "reps": 240, "seed": 3}


@pytest.fixture(scope="module")
def expected():
    return quiet_simulation(STUDY, **RUN).tidy()


def table(**options):
    return quiet_simulation(STUDY, **RUN | options).tidy()


def test_another_seed_gives_another_table():
    assert not table(reps=3).equals(table(reps=3, seed=4))


@pytest.fixture
def sent(monkeypatch):
    """The batches sent to workers. Each is waited for, so that this process cannot do it first."""
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    submit, futures = loky.ProcessPoolExecutor.submit, []

    def patient(pool, *arguments):
        futures.append(submit(pool, *arguments))
        futures[-1].exception(timeout=120)
        return futures[-1]

    monkeypatch.setattr(loky.ProcessPoolExecutor, "submit", patient)
    return futures


def test_workers_give_the_same_table(expected, sent):
    assert table(jobs=2).equals(expected)
    assert sent and all(future.exception() is None for future in sent)


def test_a_dead_worker_loses_nothing(expected, monkeypatch):
    calls = []

    def dying(pool, *arguments):
        calls.append(Future())
        if len(calls) > 2:
            raise loky.BrokenProcessPool
        calls[-1].set_exception(loky.BrokenProcessPool())
        return calls[-1]

    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    monkeypatch.setattr(loky.ProcessPoolExecutor, "submit", dying)
    assert table(jobs=2).equals(expected) and calls


def test_a_script_needs_no_main_guard_and_goes_on_after_being_killed(tmp_path):
    script, checkpoint, saved = tmp_path / "script.py", tmp_path / "run.ckpt", tmp_path / "table.pickle"
    STUDY.to_yaml(tmp_path / "study.yaml")
    script.write_text(
        "import dag2est\nprint('started', flush=True)\n"
        "result = dag2est.simulate(dag2est.load('study.yaml'), 500, 600, 3, jobs=2, checkpoint='run.ckpt')\n"
        "result.tidy().to_pickle('table.pickle')\n"
    )
    launch = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(GRAPHS.parent)}}
    with subprocess.Popen(
        [sys.executable, script], stdout=subprocess.DEVNULL, start_new_session=True, **launch
    ) as first:
        while first.poll() is None and not (checkpoint.exists() and checkpoint.read_bytes().count(b"\n") > 3):
            time.sleep(0.01)
        os.killpg(first.pid, signal.SIGKILL)
    assert not saved.exists()
    second = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True, **launch)
    assert second.stdout == "started\n" and "from the checkpoint" in second.stderr
    assert pd.read_pickle(saved).equals(table(reps=600))


def test_a_checkpoint_cut_anywhere_goes_on_to_the_same_table(tmp_path):
    path = tmp_path / "run.ckpt"
    whole = table(reps=6, checkpoint=path)
    content = path.read_bytes()
    first = content.index(b"\n")
    for damaged in [
        *(content[:end] for end in (0, 9, first, first + 5, -30, -1)),
        content.replace(b"[[[-0.", b"[[[-9."),
    ]:
        path.write_bytes(damaged)
        assert table(reps=6, checkpoint=path).equals(whole)


def test_finished_repetitions_are_not_run_again(tmp_path, monkeypatch, expected):
    path = tmp_path / "run.ckpt"
    fewer = table(reps=200, checkpoint=path)
    ran, repetition = [], experiment.Runner._repetition
    monkeypatch.setattr(
        experiment.Runner, "_repetition", lambda runner, number: ran.append(number) or repetition(runner, number)
    )
    assert table(checkpoint=path).equals(expected)
    assert table(reps=200, checkpoint=path).equals(fewer)
    assert ran == list(range(200, 240))


def test_a_checkpoint_for_another_run_is_refused_and_kept(tmp_path):
    path = tmp_path / "run.ckpt"
    table(reps=2, checkpoint=path)
    content = path.read_bytes()
    other = study(KEYS, mechanism={**KEYS["mechanism"], "Z": "bernoulli(0.4)"})
    for stated, options, word in [(STUDY, {"n": 501}, "n"), (STUDY, {"seed": 4}, "seed"), (other, {}, "study")]:
        with pytest.raises(dag2est.SpecError, match=f"made for another {word}"):
            quiet_simulation(stated, **RUN | options, checkpoint=path)
    assert path.read_bytes() == content


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("A,Y\n1,0\n")
    with pytest.raises(dag2est.SpecError, match="not a dag2est checkpoint"):
        table(checkpoint=path)
    assert path.read_text() == "A,Y\n1,0\n"
    for unusable in (tmp_path, tmp_path / "absent" / "run.ckpt"):
        with pytest.raises(dag2est.SpecError, match="cannot write"):
            table(checkpoint=unusable)


def test_a_cluster_gives_the_same_table_though_a_worker_is_killed(expected, monkeypatch):
    advance = running.Meter.advance
    with local_cluster() as client:
        victims = [min(client.run(os.getpid).values())]

        def killing(meter, count):
            advance(meter, count)
            if victims:
                assert meter.done < meter.total
                os.kill(victims.pop(), signal.SIGKILL)

        monkeypatch.setattr(running.Meter, "advance", killing)
        assert table(scheduler=client).equals(expected) and not victims
        assert table(scheduler=client.scheduler.address, reps=10).equals(table(reps=10))
        assert client.status == "running"
    with pytest.raises(dag2est.SpecError, match="client is closed"):
        table(scheduler=client)
