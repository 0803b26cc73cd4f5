"""The ways that rows take to the store: staged by workers, or through the driver."""

import errno
import itertools
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import pytest
import zarr
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st

import crouzeix_hpc as cz
from crouzeix_hpc.campaign import driver
from crouzeix_hpc.campaign.execution import execution
from crouzeix_hpc.campaign.job import load_job
from crouzeix_hpc.campaign.plan import Plan
from crouzeix_hpc.campaign.transport.messages import NotStaged, Route, perform_all
from crouzeix_hpc.campaign.transport.router import Router
from crouzeix_hpc.store import schema, writer
from crouzeix_hpc.store.staging import Stage, stage_folders
from tests.support import assert_same_results, file_contents, invoke, runs_done

JOB = {"seed": 1, "runs": 40, "cases": {"n": 2, "m": 3, "field": ["real", "complex"]}}
PLAN = Plan(load_job(JOB))
WHOLE_CHUNKS, PIECES = 100.0, 0.004  # seconds a task


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(schema, "_USUAL_CHUNK_ROWS", 16)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 2}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        yield client


def router_of(run):
    run.progress.threads = 2
    return Router(PLAN, run.writer, run.progress)


def carry_out(router, requests):
    for request, result in zip(requests, perform_all(requests), strict=True):
        router.accept(request, result)


def finish(router, seconds):
    ways = set()
    while requests := router.take_joins() or router.next_requests(seconds):
        ways |= {request.route for request in requests}
        carry_out(router, requests)
    router.writer.commit()
    return ways


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seconds", "ways"), [(WHOLE_CHUNKS, {Route.CHUNK}), (1e-6, {Route.PIECE, Route.JOIN})]
)
def test_staged_rows_pass_by_the_driver_and_are_what_zarr_would_write(
    seconds, ways, small_chunks, tables_store, tmp_path
):
    store = tmp_path / "out.zarr"
    with execution(PLAN, store) as run:
        run.writer.add = lambda *_: pytest.fail("rows reached the driver")
        assert finish(router_of(run), seconds) == ways
        run.writer.close_stages()
    assert_same_results(store, tables_store, 40)
    ours = file_contents(store)
    with zarr.config.set({"array.write_empty_chunks": True}):
        for _, member in zarr.open_group(store).members(max_depth=None):
            if isinstance(member, zarr.Array):
                values = member[:]
                for file in (store / member.path).glob("c.*"):
                    file.unlink()
                member[:] = values
    assert file_contents(store) == ours


def test_slow_runs_are_committed_without_waiting_for_their_chunk(tmp_path):
    with execution(PLAN, tmp_path / "out.zarr") as run:
        run.progress.costs.record(next(iter(PLAN.rows)), 100, 100.0)
        router = router_of(run)
        (request,) = router.next_requests(2.0)
        assert (request.route, request.span.size) == (Route.ROWS, 2)
        carry_out(router, [request])
        run.writer.commit()
    assert runs_done(tmp_path / "out.zarr") == 2


@pytest.mark.slow
@settings(max_examples=15)
@given(st.randoms(use_true_random=True))
def test_lost_late_and_doubled_tasks_spoil_no_row(tables_store, tmp_path_factory, random):
    store = tmp_path_factory.mktemp("faults") / "out.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schema, "_USUAL_CHUNK_ROWS", 16)
        patch.setattr(writer, "_HELD_BYTES", 5000)
        with execution(PLAN, store) as run:
            router, in_flight, abandoned = router_of(run), [], []
            while run.progress.done < run.progress.total:
                in_flight += router.take_joins() + router.next_requests(
                    random.choice([PIECES, 0.02])
                )
                if not in_flight or random.random() < 0.1:
                    router.take_in_pieces(10, only_late=random.random() < 0.5)
                if not in_flight or random.random() < 0.3:
                    continue
                request, fate = in_flight.pop(random.randrange(len(in_flight))), random.random()
                if fate < 0.2:
                    router.redo(request, random.choice([1, 2]))
                    abandoned.append(request)
                    continue
                if fate < 0.35:  # its first result was lost
                    perform_all([request])
                carry_out(router, [request])
            run.writer.commit()
            assert run.progress.done == 80
            published = file_contents(store)
            perform_all(abandoned)
            assert published.items() - file_contents(store).items() <= {
                item for item in published.items() if item[0].suffix == ".piece"
            }
    assert_same_results(store, tables_store, 40)


@pytest.mark.slow
def test_a_worker_that_outlives_its_driver_writes_nothing_and_leftovers_go(tables_store, tmp_path):
    store = tmp_path / "out.zarr"
    with execution(PLAN, store) as killed:
        requests = router_of(killed).next_requests(WHOLE_CHUNKS)
        perform_all(requests)
    assert list(stage_folders(store)[0].iterdir())
    assert runs_done(store) == 0
    assert "No faults" in invoke("verify", store)
    cz.run_campaign(JOB, store)
    before = file_contents(store)
    assert [type(result) for result in perform_all(requests)] == [NotStaged]
    assert (file_contents(store), stage_folders(store)) == (before, [])
    assert_same_results(store, tables_store, 40)


@pytest.mark.parametrize("surviving_renames", [0, 12, 13])
def test_publishing_cut_short_shows_no_row_and_can_go_on(surviving_renames, tmp_path, monkeypatch):
    store, permits = tmp_path / "out.zarr", list(range(surviving_renames))

    def failing_replace(source, target):
        try:
            permits.pop()
        except IndexError:
            raise OSError(122, "Disk quota exceeded") from None
        os.replace(source, target)

    with execution(PLAN, store) as run:
        router = router_of(run)
        carry_out(router, router.next_requests(WHOLE_CHUNKS))
        with monkeypatch.context() as patch, pytest.raises(cz.StoreError, match="quota"):
            patch.setattr(writer, "replace", failing_replace)
            run.writer.commit()
        assert runs_done(store) == 0
        run.writer.commit()
    assert runs_done(store) == 40


@pytest.mark.slow
def test_workers_without_the_store_still_deliver(
    client, tables_store, tmp_path, monkeypatch, caplog
):
    stage = writer.StoreWriter.stage

    def elsewhere(self, case):
        return stage(self, case)._replace(folder=str(tmp_path / "not mounted"))

    monkeypatch.setattr(writer.StoreWriter, "stage", elsewhere)
    with caplog.at_level("INFO", "crouzeix_hpc"):
        cz.run_campaign(JOB, tmp_path / "out.zarr", client)
    assert caplog.text.count("Rows pass through the driver") == 1
    assert_same_results(tmp_path / "out.zarr", tables_store, 40)


def test_a_staged_file_that_vanishes_is_an_error_not_a_gap(tmp_path):
    with execution(PLAN, tmp_path / "out.zarr") as run:
        router = router_of(run)
        (request,) = router.next_requests(WHOLE_CHUNKS)
        carry_out(router, [request])
        shutil.rmtree(Path(request.stage.folder))
        with pytest.raises(cz.StoreError, match="the same command resumes"):
            run.writer.commit()
    assert runs_done(tmp_path / "out.zarr") == 0


def test_a_dry_run_suggests_a_fleet(tmp_path):
    def suggested(job):
        text = invoke("run", job, "--store", tmp_path / "out.zarr", "--dry-run")
        return int(text.partition("Suggested fleet: up to ")[2].split()[0].replace(",", ""))

    assert suggested("quick") < 10 < 100 < suggested("paper") < 500


def test_pieces_wait_for_a_slow_cluster_but_not_for_a_straggler(tmp_path, monkeypatch):
    with execution(PLAN, tmp_path / "out.zarr") as run:
        router = router_of(run)
        first, _straggler = (router.next_requests(PIECES) for _ in range(2))
        hour_later = time.monotonic() + 3600
        monkeypatch.setattr(time, "monotonic", lambda: hour_later)
        carry_out(router, first)
        router.take_in_pieces(10, only_late=True)
        assert run.progress.done == 0
        carry_out(router, [replace(router.next_requests(PIECES)[0], made=hour_later)])
        router.take_in_pieces(10, only_late=True)
        assert run.progress.done > first[0].span.size


@pytest.mark.parametrize("kept", [slice(0), slice(4), slice(-1), slice(None, None, -1)], ids=str)
def test_a_damaged_piece_is_computed_again(kept, tables_store, tmp_path):
    with execution(PLAN, store := tmp_path / "out.zarr") as run:
        router = router_of(run)
        carry_out(router, router.next_requests(PIECES))
        (piece,) = store.rglob("*.piece")
        piece.write_bytes(piece.read_bytes()[kept])
        router.take_in_pieces(10, only_late=False)
        assert run.progress.done == 0
        finish(router, PIECES)
    assert_same_results(store, tables_store, 40)


@pytest.mark.slow
@pytest.mark.parametrize("failing_piece", [1, 3])
def test_one_staging_error_among_the_last_pieces_stalls_nothing(
    failing_piece, tables_store, tmp_path, monkeypatch, caplog
):
    calls, put_piece = itertools.count(1), Stage.put_piece

    def stale_once(stage, rows):
        if next(calls) == failing_piece:
            raise OSError(errno.ESTALE, "Stale file handle")
        return put_piece(stage, rows)

    monkeypatch.setattr(Stage, "put_piece", stale_once)
    monkeypatch.setattr(driver, "task_seconds", lambda *_: PIECES)
    with caplog.at_level("INFO", "crouzeix_hpc"):
        cz.run_campaign(JOB, tmp_path / "out.zarr")
    assert "Stale file handle" in caplog.text
    assert "Stalled" not in caplog.text
    assert_same_results(tmp_path / "out.zarr", tables_store, 40)
