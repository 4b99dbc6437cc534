"""Shares repetitions among the workers of a Dask cluster."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from dag2est.base.cores import batched
from dag2est.errors import Error, FitError, SpecError, import_extra
from dag2est.workflows.simulation.experiment import Batches, Experiment, run_packed

CONNECT_SECONDS = 10
BATCH_ROWS = 50_000  # enough to hide the cost of a task
BATCHES_PER_THREAD = 4


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address, closed afterwards; or the caller's own client, left open."""
    distributed = import_extra("distributed", "dask", "A simulation on a cluster")
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running":
            raise SpecError(f"the Dask client is {scheduler.status}. Pass one that is running.")
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise SpecError(f"`scheduler` is {scheduler!r}. Give a Dask client, or an address such as tcp://host:8786.")
    try:
        # A client that is given a malformed address hangs when it is collected.
        distributed.comm.get_address_host(scheduler)
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise SpecError(
            f"cannot reach a Dask scheduler at '{scheduler}' ({error}). Check the address, and that it is running."
        ) from None
    with client:
        yield client


def on_cluster(client: Any, experiment: Experiment, numbers: Sequence[int]) -> Batches:
    """Each repetition once, in any order. Dask runs a lost worker's batches again."""
    from distributed import as_completed

    threads = sum(client.nthreads().values())
    if not threads:
        print("Waiting for the cluster's first worker.", file=sys.stderr, flush=True)
    size = min(BATCH_ROWS // experiment.n, len(numbers) // (BATCHES_PER_THREAD * max(threads, 1)))
    packed = experiment.packed()
    futures = [client.submit(run_packed, packed, batch, pure=False) for batch in batched(numbers, size)]
    try:
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
    except Error:
        raise
    except Exception as error:
        raise FitError(
            f"the cluster could not finish the run ({type(error).__name__}: {error}). "
            "Check that every worker has this version of dag2est, and enough memory."
        ) from error
    finally:
        for future in futures:
            future.release()
