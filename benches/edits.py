"""Late labels and forgetting: the memory of held rows, and forgetting beside training again."""

import json
import shutil
import statistics
import time
from functools import partial
from pathlib import Path

from common import Bench, Daemon, duration, row, timed, wait_until
from serving import stream

HELD_ROWS = 10_000_000
ROWS_AT_ONCE = 500_000
STORED_ROWS = 1_000_000


def heap_bytes(daemon: Daemon) -> int:
    return 1024 * int(Path(f"/proc/{daemon.process.pid}/status").read_text().split("RssAnon:")[1].split()[0])


def impressions(first: int) -> bytes:
    return "".join(f"'r{n}|ad a{n % 100} |user u{n}\n" for n in range(first, first + ROWS_AT_ONCE)).encode()


def held_rows(bench: Bench) -> None:
    options = ("--id-column=request", "--loss=logistic")
    with bench.folder() as folder:
        with Daemon(folder, *options) as daemon:
            before = heap_bytes(daemon)
            parts = map(impressions, range(0, HELD_ROWS, ROWS_AT_ONCE))
            seconds = sum(timed(partial(stream, daemon.port, text)) for text in parts)
            held = daemon.status()["held_rows"]
            each = (heap_bytes(daemon) - before) / held
            row(f"Score and hold {held:,} rows", f"{held / seconds:,.0f} a second, {each:.1f} bytes of memory each")
            daemon.process.kill()
        started = time.perf_counter()
        with Daemon(folder, *options) as daemon:
            each = (heap_bytes(daemon) - before) / daemon.status()["held_rows"]
            row("Restart after a kill", f"{duration(time.perf_counter() - started)}, {each:.1f} bytes each")
            labels = "".join(f"{n // 20 % 2} 'r{n}|\n" for n in range(0, HELD_ROWS, 20)).encode()
            seconds = timed(partial(stream, daemon.port, labels))
            row("Join labels to one in 20", f"{daemon.status()['stored_rows'] / seconds:,.0f} a second")


def until_certified(daemon: Daemon) -> None:
    wait_until(lambda: daemon.status()["status"] == "converged", 0.005)


def forgetting(bench: Bench) -> None:
    """Training again is a start on the same store with no checkpoint, so it reads no file."""
    for name, loss in (("flights", "hinge"), ("flights", "logistic"), ("a9a", "hinge"), ("a9a", "logistic")):
        answers, forgets, retrains = [], [], []
        with bench.folder() as folder:
            with Daemon(folder, f"--loss={loss}") as daemon:
                daemon.take(bench.parquet(name, STORED_ROWS))
            for run in range(bench.runs):
                shutil.rmtree(folder / "ansps-data/checkpoints")
                started = time.perf_counter()
                with Daemon(folder, f"--loss={loss}") as daemon:
                    until_certified(daemon)
                    retrains.append(time.perf_counter() - started)
                    first = 100_000 * (run + 1)
                    request = json.dumps({"rows": f"{first + 1}-{first + STORED_ROWS // 100}"}).encode()
                    answers.append(timed(partial(daemon.get, "/v1/forget", request)))
                    forgets.append(answers[-1] + timed(partial(until_certified, daemon)))
        answer, forget, retrain = map(statistics.median, (answers, forgets, retrains))
        ours = f"{duration(forget)}, answered after {duration(answer)}"
        row(f"Forget 1% of {name}, {loss}", ours, f"training again: {duration(retrain)}", f"{retrain / forget:.2g}")
