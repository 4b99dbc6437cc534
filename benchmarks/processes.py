"""What takes more than one process to measure: start-up, a simulation on every core, and a fit on a cluster."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

import dag2est
from benchmarks import workloads


def command_seconds(*arguments, repeats=1):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "dag2est", *map(str, arguments)], check=True, capture_output=True)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def start_up():
    yield "Command", "Seconds"
    for arguments in (["--help"], ["identify", workloads.CASE2_FILE], ["demo"]):
        yield f"`dag2est {arguments[0]}`", f"{command_seconds(*arguments, repeats=5):.2f}"


def cores():
    yield "Jobs", "Seconds", "Speed-up"
    times = {
        jobs: command_seconds("simulate", workloads.CASE2_FILE, "--reps", 5000, "--jobs", jobs)
        for jobs in sorted({1, os.cpu_count()})
    }
    for jobs, seconds in times.items():
        yield str(jobs), f"{seconds:.1f}", f"{times[1] / seconds:.2f}×"


def peak_megabytes():
    """Linux's high-water mark; unlike getrusage's, it is not inherited from the parent process."""
    status = Path("/proc/self/status")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3 if status.exists() else np.nan


def quickest(estimator, data, cores=""):
    """The least time of three fits, and the estimates with their errors."""
    seconds = []
    with patch.dict(os.environ, DAG2EST_CORES=cores):
        for _ in range(3):
            start = time.perf_counter()
            rows = estimator.fit(data, progress=False).tidy()
            seconds.append(time.perf_counter() - start)
    return min(seconds), rows[["estimate", "std_error"]]


def cluster(partition_rows=500_000):
    from distributed import Client

    yield (
        "Rows",
        "Files",
        "Seconds",
        "Ratio to one core",
        "Ratio to every core",
        "Largest worker, peak MB",
        "Relative gap",
    )
    estimator = dag2est.compile(workloads.case2())
    for files in (4, 20):
        with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
            table = workloads.case2_table(files * partition_rows)
            with tempfile.TemporaryDirectory() as folder:
                for part in range(files):
                    table[part * partition_rows : (part + 1) * partition_rows].to_parquet(
                        Path(folder, f"{part}.parquet")
                    )
                seconds, spread = quickest(estimator, folder)
            peak = max(client.run(peak_megabytes).values())
        (one, _), (every, whole) = (quickest(estimator, table, cores) for cores in ("1", ""))
        gap = np.abs(spread / whole - 1).to_numpy().max()
        times = f"{seconds:.1f}", f"{seconds / one:.2f}×", f"{seconds / every:.2f}×"
        yield f"{len(table):,}", str(files), *times, f"{peak:,.0f}", f"{gap:.0e}"
