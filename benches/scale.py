"""Large stores: time, memory, restarts, freshness, and the speed of a pass."""

import os
import re
import resource
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from common import Bench, Daemon, ansps, duration, matrix, row, timed
from serving import paced


def growth(bench: Bench) -> None:
    x, _ = matrix(bench.text("flights"))
    for rows in (3_000_000, 10_000_000, 30_000_000):
        with bench.folder() as folder:
            with Daemon(folder, "--l2=1e-5") as daemon:
                stored = daemon.take(bench.parquet("flights", rows))
                certified = stored + timed(daemon.settle)
                allowed, peak = rows * (8 * x.nnz / x.shape[0] + 48) + 100e6, daemon.peak_bytes()
            row(
                f"Flights repeated to {rows:,} rows: stored, then certified",
                f"{duration(stored)}, {duration(certified)}",
            )
            row(
                "Its peak memory, mapped pages included",
                f"{peak / 1e6:,.0f} MB",
                f"8 B a non-zero, 48 a row, 100 MB: {allowed / 1e6:,.0f} MB",
                f"{allowed / peak:.3g}",
            )
            if rows == 10_000_000:
                restarts_and_freshness(bench, folder)


def restarts_and_freshness(bench: Bench, folder: Path) -> None:
    times = []
    for _ in range(bench.runs):
        started = time.perf_counter()
        with Daemon(folder, "--l2=1e-5") as daemon:
            ready = time.perf_counter() - started
            daemon.settle()
            times.append((ready, time.perf_counter() - started))
    row(
        "Restart on it: ready, then resumed",
        ", ".join(duration(statistics.median(column)) for column in zip(*times, strict=True)),
    )

    with Daemon(folder, "--l2=1e-5") as daemon:
        daemon.settle()
        with paced(daemon.port, bench.text("flights").read_bytes().splitlines(keepends=True), 10_000, 90):
            pass
        metrics = daemon.metrics()
    buckets = {
        float(name.split('"')[1]): count
        for name, count in metrics.items()
        if name.startswith("learning_delay_seconds_bucket")
    }
    p50, p99, most = (
        min(bound for bound, count in buckets.items() if count >= share * max(buckets.values()))
        for share in (0.5, 0.99, 1)
    )
    row(
        "Acknowledged to learned on it, at 10,000 rows a second for 90 s",
        f"p50 under {duration(p50)}, p99 under {duration(p99)}, all under {duration(most)}",
    )


@contextmanager
def memory_limit(limit: int) -> Iterator[tuple[str, Callable[[], object]]]:
    """What is limited, and the call that puts a new process under the limit."""
    own = re.search(r":memory:/(.*)", Path("/proc/self/cgroup").read_text())
    parent = Path("/sys/fs/cgroup/memory", own[1]) if own else None
    if parent is None or not os.access(parent, os.W_OK):
        yield "heap", partial(resource.setrlimit, resource.RLIMIT_DATA, (limit, limit))
        return
    # Inside this process's own group, so that whatever limits that has still hold.
    group = parent / f"ansps-bench-{os.getpid()}"
    group.mkdir()
    try:
        (group / "memory.limit_in_bytes").write_text(str(limit))
        yield "memory, page cache included", lambda: (group / "cgroup.procs").write_text(str(os.getpid()))
    finally:
        group.rmdir()


def beyond_memory(bench: Bench) -> None:
    """The store is mapped, so only the heap has to fit. A cgroup bounds the rest, where one can be made."""
    limit, path = 200_000_000, bench.parquet("mnist", 490_000)
    with bench.folder() as folder:
        with Daemon(folder) as daemon:
            daemon.take(path)
            daemon.process.kill()
        for segment in (folder / "ansps-data/store").iterdir():
            with open(segment) as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        started = time.perf_counter()
        with memory_limit(limit) as (kind, enter), Daemon(folder, "--l2=1e-5", before=enter) as daemon:
            daemon.settle()
            seconds, size = time.perf_counter() - started, daemon.status()["store"]["bytes"]
    row(f"Certify a store of {size / 1e6:,.0f} MB from cold, in {limit / 1e6:.0f} MB of {kind}", duration(seconds))


def bandwidth(bench: Bench) -> None:
    path = bench.parquet("mnist", 280_000)
    x, _ = matrix(bench.text("mnist"))
    # MNIST is stored as a 2-byte column and a 4-byte value for each non-zero.
    stored_bytes = 4 * (6 * x.nnz + 12 * x.shape[0])
    memory = np.ones(stored_bytes // 8, np.uint64)

    def one_pass() -> float:
        # With this l2 no row changes sides, so each further iteration of the paper's is just one pass.
        def solve(iterations: int) -> float:
            options = ["--preset=paper", "--l2=1e3", "--sampling=full", "--tolerance=0", "--threads=1"]
            return ansps("train", path, *options, "--max-iterations", iterations)["solve_seconds"]

        return (solve(42) - solve(2)) / 40

    ours, reading = (stored_bytes / seconds / 1e9 for seconds in bench.medians(one_pass, partial(timed, memory.max)))
    row(
        f"A pass over {stored_bytes / 1e6:.0f} MB of MNIST rows, one core",
        f"{ours:.1f} GB/s",
        f"reading memory: {reading:.1f} GB/s",
        f"{ours / reading:.2f}",
    )
