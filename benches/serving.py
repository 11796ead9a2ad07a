"""The socket, beside Vowpal Wabbit's daemon; and the watched folder, beside pyarrow."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from common import Bench, Daemon, compare, connect, duration, row, timed, wait_until
from river import linear_model

VW_PORT = 26599


@contextmanager
def vowpal_wabbit() -> Iterator[int]:
    """It binds every interface, which is why the benchmarks run in a namespace with only loopback."""
    options = f"--daemon --foreground --num_children 1 --port {VW_PORT} --quiet --loss_function hinge"
    process = subprocess.Popen(
        [sys.executable, "-c", f"import vowpalwabbit as v; v.Workspace({options!r}).run_parser()"],
        start_new_session=True,
    )
    try:
        wait_until(lambda: f":{VW_PORT:04X} 00000000:0000 0A" in open_ports(), 0.05)
        yield VW_PORT
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def open_ports() -> str:
    with open("/proc/net/tcp") as table:
        return table.read()


def stream(port: int, text: bytes) -> None:
    """Sends lines as fast as they are taken, and waits for a reply to each."""
    with connect(port) as connection:
        threading.Thread(target=connection.sendall, args=[text]).start()
        missing = text.count(b"\n")
        while missing:
            replies = connection.recv(1 << 20)
            if not replies or b"error" in replies:
                raise RuntimeError(f"rows were refused: {replies[:200]!r}")
            missing -= replies.count(b"\n")


@contextmanager
def paced(port: int, lines: list[bytes], rate: int, seconds: float) -> Iterator[None]:
    """Sends labelled rows from another process, a millisecond's worth at a time, for about this long."""
    if (child := os.fork()) == 0:
        with suppress(OSError), connect(port) as connection:
            connection.setblocking(True)
            started, step = time.perf_counter(), rate // 1000
            for tick in range(int(seconds * 1000)):
                time.sleep(max(0, started + tick / 1000 - time.perf_counter()))
                at = tick * step % (len(lines) - step)
                connection.sendall(b"".join(lines[at : at + step]))
                with suppress(BlockingIOError):
                    connection.recv(1 << 16, socket.MSG_DONTWAIT)
            connection.shutdown(socket.SHUT_WR)
            while connection.recv(1 << 16):
                pass
        os._exit(0)
    yield
    os.waitpid(child, 0)


def round_trips(port: int, lines: list[bytes]) -> np.ndarray:
    """The median and the 99th percentile of the time to score one row."""
    times = []
    with connect(port) as connection:
        connection.setblocking(True)
        for line in lines:
            started = time.perf_counter()
            connection.send(line)
            while not connection.recv(256).endswith(b"\n"):
                pass
            times.append(time.perf_counter() - started)
    return np.percentile(times, [50, 99])


def river_rate(bench: Bench, lines: list[bytes]) -> float:
    def features(line: bytes) -> dict[Hashable, float]:
        return {name: float(value) for name, value in (pair.split(b":") for pair in line.split()[1:])}

    def score_and_learn() -> None:
        model = linear_model.LogisticRegression()
        for label, x in rows:
            model.predict_proba_one(x)
            model.learn_one(x, label)

    rows = [(float(line.split()[0]) > 0, features(line)) for line in lines]
    return len(rows) / bench.medians(partial(timed, score_and_learn))[0]


def sockets(bench: Bench) -> None:
    lines = bench.text("flights").read_bytes().splitlines(keepends=True)
    vw_lines = [line.replace(b" ", b" | ", 1) for line in lines]
    learned = []

    def ours() -> float:
        with bench.folder() as folder, Daemon(folder) as daemon:
            text = b"".join(vw_lines)
            answered = timed(lambda: stream(daemon.port, text))
            learned.append(answered + timed(lambda: wait_until(lambda: daemon.status()["working_rows"] == len(lines))))
            return answered

    def theirs() -> float:
        with vowpal_wabbit() as port:
            return timed(partial(stream, port, b"".join(vw_lines)))

    times = bench.medians(ours, theirs)
    rates = [f"{len(lines) / seconds:,.0f} rows/s" for seconds in times]
    row(
        "Flights as VW text over one socket, a reply each",
        f"{rates[0]}, fsynced",
        f"VW daemon: {rates[1]}",
        f"{times[1] / times[0]:.3g}",
    )
    compare("The same, until every row is in the working sample", float(np.median(learned)), "VW daemon", times[1])
    river = river_rate(bench, lines[:50_000])
    peer = f"River, in process and parsed beforehand: {river:,.0f} rows/s"
    row("The same", rates[0], peer, f"{len(lines) / times[0] / river:.3g}")

    unlabelled = [line[line.index(b"|") :] for line in vw_lines[:20_000]]
    with bench.folder() as folder, Daemon(folder) as daemon, vowpal_wabbit() as port:
        stream(daemon.port, b"".join(lines))
        daemon.settle()
        idle = np.median(
            [[round_trips(each, unlabelled) for each in (daemon.port, port)] for _ in range(bench.runs)], axis=0
        )
        for at, name in enumerate(("p50", "p99")):
            compare(f"Score one row, idle, {name}", idle[0, at], "VW daemon", idle[1, at])
        with paced(daemon.port, lines, 10_000, 1.5 * bench.runs):
            busy = np.median([round_trips(daemon.port, unlabelled) for _ in range(bench.runs)], axis=0)
        row(
            "Score one row while 10,000 a second are stored and learned",
            f"p50 {duration(busy[0])}, p99 {duration(busy[1])}",
        )


def store(bench: Bench, path: Path, sizes: list[int]) -> float:
    with bench.folder() as folder, Daemon(folder) as daemon:
        seconds = daemon.take(path)
        sizes.append(daemon.status()["store"]["bytes"])
        return seconds


def write_durably(bench: Bench, size: int) -> float:
    content = os.urandom(size)
    with bench.folder() as folder, open(folder / "bytes", "wb") as file:
        return timed(partial(file.write, content)) + timed(file.flush) + timed(partial(os.fsync, file.fileno()))


def files(bench: Bench) -> None:
    for name, rows in [("flights", None), ("flights", 3_000_000), ("mnist", None)]:
        path = bench.parquet(name, rows)

        sizes: list[int] = []
        times = bench.medians(partial(store, bench, path, sizes), partial(timed, partial(pq.read_table, path)))
        (writing,) = bench.medians(partial(write_durably, bench, sizes[0]))
        compare(
            f"Parquet file to durable store, {name}, {pq.read_metadata(path).num_rows:,} rows",
            times[0],
            "pyarrow, only reading",
            times[1],
        )
        compare("The same", times[0], f"only writing its {sizes[0] / 1e6:.0f} MB, with one fsync", writing)
