"""Runs a daemon under ever new ids, scoring, scrapes and retention, and fails if its memory or its file handles grow.

python benches/soak.py [--minutes 10]
"""

import argparse
import random
import sys
import tempfile
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from common import BINARY, Daemon, connect


def lines(count: int) -> bytes:
    """Each row has two common features, and two ids that no other row has."""

    def line() -> str:
        a, b = random.randrange(500), random.randrange(500, 1000)
        ids = f"{random.getrandbits(60)}:1 user{random.getrandbits(60)}:1"
        return f"{(a + b) % 3 == 0 or a < 200:d} | {a}:1 {b}:{random.random():.3f} {ids}\n"

    return "".join(line() for _ in range(count)).encode()


def one_round(daemon: Daemon, number: int) -> None:
    """About 2,000 rows, on new connections, by every way in."""
    with connect(daemon.port) as connection, connection.makefile("rb") as replies:
        connection.sendall(lines(1500) + b"bad line\n" + b"7:1 700:1\n" * 100)
        if sum(replies.readline().startswith(b"error") for _ in range(1601)) != 1:
            sys.exit("a good row was refused")
    daemon.get("/v1/samples", lines(300))
    daemon.get("/v1/predict", lines(50))
    daemon.status()
    if number % 10 == 0:
        table = pa.table({"label": [0, 1] * 1000, "x": [random.random() for _ in range(2000)]})
        pq.write_table(table, daemon.folder / f"inbox/{number}.parquet")
        (daemon.folder / f"inbox/{number - 100}.parquet").unlink(missing_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=int, default=10)
    minutes, peaks = parser.parse_args().minutes, []
    with tempfile.TemporaryDirectory(dir=BINARY.parent) as folder:
        Path(folder, "inbox").mkdir()
        with Daemon(
            Path(folder), "--retain-size=4MB", "--window=auto", "--checkpoint-interval=5s", "--export=json"
        ) as daemon:
            for minute in range(minutes):
                end = time.monotonic() + 60
                samples: list[dict[str, float]] = []
                while time.monotonic() < end:
                    one_round(daemon, 1000 * minute + len(samples))
                    samples.append(daemon.metrics())
                    time.sleep(0.4)
                peaks.append(
                    [
                        max(sample[name] for sample in samples)
                        for name in ("process_resident_memory_bytes", "process_open_fds")
                    ]
                )
                memory, handles = peaks[-1]
                status = daemon.status()
                kept = f"{status['features']:,} features, {status['store']['dropped_rows']:,} rows dropped"
                print(f"minute {minute + 1}: {memory / 1e6:.0f} MB, {handles:.0f} handles, {kept}", flush=True)
    # The first third warms up.
    middle, last = peaks[minutes // 3 : 2 * minutes // 3], peaks[2 * minutes // 3 :]
    for name, at, allowed in [("memory", 0, 1.1), ("file handles", 1, 1.3)]:
        if max(peak[at] for peak in last) > allowed * max(peak[at] for peak in middle):
            sys.exit(f"{name} grew")


if __name__ == "__main__":
    main()
