"""A real Dask cluster of worker processes on loopback."""

import logging
from contextlib import contextmanager


@contextmanager
def local_cluster(workers=2):
    """Yields the client, which is Dask's default while it lasts. A worker that is killed is started again."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client
