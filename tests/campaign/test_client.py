"""Tasks to a Dask cluster, and their results back."""

import time
from contextlib import nullcontext

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

from crouzeix_hpc.campaign.transport import client as transport


@pytest.fixture(scope="module")
def client():
    """With compression, which some sites turn on."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with dask.config.set({"distributed.comm.compression": "zlib"}):
        cluster = LocalCluster(n_workers=1, **options)
        client = Client(cluster, set_as_default=False)
    with cluster, client:
        yield client


def carry(client, work, argument, result_bytes=0):
    carrier = transport.TaskClient(client, work)
    carrier.send([transport.Submission(f"parcel-{time.monotonic_ns()}", argument, result_bytes)])
    ((_, result),) = carrier.receive(60)
    return result


@pytest.mark.slow
@pytest.mark.parametrize("result_bytes", [0, 1 << 20])
@pytest.mark.parametrize("way", ["own scheduler", "remote scheduler", "direct"])
def test_a_result_arrives_whole_by_every_way(client, way, result_bytes):
    def work(size):
        return [{"f": np.arange(size) % 7 / 8}, "name"]

    with (
        nullcontext(client)
        if way == "own scheduler"
        else Client(
            client.scheduler.address, direct_to_workers=way == "direct", set_as_default=False
        )
    ) as carrier:
        result = carry(carrier, work, 1 << 17, result_bytes)
    assert isinstance(result, list)
    np.testing.assert_equal(result, work(1 << 17))


def test_arguments_are_not_hashed(client):
    class Unhashable:
        value = 7

        def __dask_tokenize__(self):
            raise AssertionError("hashed")

    assert carry(client, lambda argument: argument.value, Unhashable()) == 7


@pytest.mark.slow
def test_results_wait_on_the_workers_until_the_driver_takes_them(client):
    size, carrier, keys = 8 << 20, transport.TaskClient(client, np.ones), set()
    carrier.send([transport.Submission(f"ones-{k}", size // 8, size) for k in range(12)])
    while len(keys) < 12:
        time.sleep(0.3)
        arrivals = carrier.receive(1)
        assert len(arrivals) * size <= transport._FETCHED_BYTES
        keys |= {key for key, _ in arrivals}
