"""Streams whose features never stop coming: a replay beside Vowpal Wabbit's, and how long a new row waits."""

import itertools
import time
from functools import partial
from pathlib import Path

import clicks
import numpy as np
import vowpalwabbit
from common import Bench, Daemon, ansps, compare, connect, duration, row, timed
from serving import paced, stream

VW_OPTIONS = "--quiet --loss_function logistic -b 22"
BLOCK = 100


def click_log(bench: Bench, rows: int) -> Path:
    path = bench.scratch / f"clicks-{rows}.vw"
    path.write_text("".join(clicks.lines(rows)))
    return path


def vw_pass(path: Path) -> None:
    workspace = vowpalwabbit.Workspace(f"{VW_OPTIONS} -d {path}")
    workspace.finish()


def vw_log_loss(path: Path) -> float:
    """As `replay` does it: a block is scored whole, and then learned."""
    workspace = vowpalwabbit.Workspace(VW_OPTIONS)
    lines = path.read_text().splitlines()
    margins = []
    for start in range(0, len(lines), BLOCK):
        block = [line.split(" ", 1) for line in lines[start : start + BLOCK]]
        margins += [int(label) * workspace.predict(features) for label, features in block]
        for line in lines[start : start + BLOCK]:
            workspace.learn(line)
    return float(np.logaddexp(0, -np.array(margins)).mean())


def replays(bench: Bench) -> None:
    short, long = click_log(bench, 20_000), click_log(bench, 200_000)

    def replay(path: Path, *options: str) -> float:
        return ansps("replay", path, "--loss=logistic", "--block", BLOCK, *options)["loss"]

    ours, theirs, tenth = bench.medians(
        partial(timed, partial(replay, long)),
        partial(timed, partial(vw_pass, long)),
        partial(timed, partial(replay, short)),
    )
    compare("Replay 200,000 clicks", ours, "VW", theirs)
    row("The same, over a replay of 20,000", f"{ours / tenth:.1f} times")
    for path, rows in ((short, "20,000"), (long, "200,000")):
        row(f"Log loss on {rows} clicks", f"{replay(path):.4f}", f"VW: {vw_log_loss(path):.4f}")
    for option in ("--constraint=ball:10", "--window=2000", "--window=auto"):
        row(f"Replay 200,000 clicks with `{option}`", duration(timed(partial(replay, long, option))))


def waits(port: int, seconds: float, pause: float) -> np.ndarray:
    """Sends rows with a new feature each. Times from a row's acknowledgement until a score shows that it is learned."""
    times = []
    end = time.perf_counter() + seconds
    with connect(port) as connection, connection.makefile("rb") as replies:

        def ask(line: str) -> bytes:
            connection.sendall(line.encode())
            return replies.readline()

        for number in itertools.takewhile(lambda _: time.perf_counter() < end, itertools.count()):
            feature = f"probe{end:.0f}x{number}"
            # Both labels, since the hinge loss learns nothing from a row that it has right.
            connection.sendall(f"1 2 | {feature}\n-1 | {feature}\n".encode())
            replies.readline()
            replies.readline()
            started = time.perf_counter()
            # One read of the socket is scored by one model, and the empty row gives its intercept.
            while ask(f"| {feature}\n|\n") == replies.readline():
                if time.perf_counter() > started + 60:
                    raise TimeoutError("a row was never learned")
            times.append(time.perf_counter() - started)
            time.sleep(pause)
    return np.array(times)


def report(work: str, times: np.ndarray) -> None:
    p50, p99, longest = (duration(float(seconds)) for seconds in np.quantile(times, [0.5, 0.99, 1]))
    row(f"{work}, {len(times):,} rows", f"p50 {p50}, p99 {p99}, longest {longest}")


def new_rows(bench: Bench) -> None:
    with bench.folder() as folder, Daemon(folder, "--loss=logistic") as daemon:
        stream(daemon.port, click_log(bench, 330_000).read_bytes())
        daemon.settle()
        features = daemon.status()["features"]
        for pause in (0.005, 0.06):
            times = waits(daemon.port, 20, pause)
            report(f"A new feature beside {features:,}, every {duration(pause)}", times)

    with bench.folder() as folder, Daemon(folder, "--l2=1e-5", "--loss=logistic") as daemon:
        daemon.take(bench.parquet("flights", 10_000_000))
        daemon.settle()
        before = daemon.status()["certified_rows"]
        with paced(daemon.port, bench.text("flights").read_bytes().splitlines(keepends=True), 10_000, 70):
            times = waits(daemon.port, 70, 0.005)
            if daemon.status()["certified_rows"] == before:
                raise RuntimeError("nothing was certified while the rows were timed")
        report("A new feature beside 10,000,000 rows and 10,000 more a second", times)
