"""What the benchmarks share: the data, a daemon, repeated timing, and the table."""

import gzip
import json
import os
import re
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from sklearn.datasets import load_svmlight_file

ROOT = Path(__file__).resolve().parents[1]
BINARY = Path(os.environ.get("BINARY", ROOT / "target/release/ansps"))


def ansps(*arguments: object) -> dict[str, Any]:
    done = subprocess.run(
        [BINARY, *map(str, arguments), "--json", "--log-level=error"], stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def wait_until(holds: Callable[[], object], pause: float = 0.002) -> None:
    deadline = time.monotonic() + 600
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError("the benchmark made no progress in ten minutes")
        time.sleep(pause)


def row(work: str, ours: str, peer: str = "", ratio: str = "") -> None:
    print(f"| {work} | {ours} | {peer} | {ratio} |", flush=True)


def compare(work: str, ours: float, name: str, theirs: float) -> float:
    """Prints two times, and returns how many times faster ansps is."""
    row(work, duration(ours), f"{name}: {duration(theirs)}", f"{theirs / ours:.3g}")
    return theirs / ours


def duration(seconds: float) -> str:
    return (
        f"{seconds:.3g} s"
        if seconds >= 1
        else f"{seconds * 1e3:.3g} ms"
        if seconds >= 1e-3
        else f"{seconds * 1e6:.3g} us"
    )


@dataclass(frozen=True)
class Bench:
    data: Path
    scratch: Path
    runs: int

    def medians(self, *measures: Callable[[], float]) -> list[float]:
        """Takes the measures in turn, so that a noisy moment falls on all alike."""
        return [
            statistics.median(column)
            for column in zip(*([measure() for measure in measures] for _ in range(self.runs)), strict=True)
        ]

    def text(self, name: str) -> Path:
        """The set as plain LIBSVM text with two classes. MNIST's are even and odd."""
        path = self.scratch / f"{name}.svm"
        if not path.exists():
            text = gzip.decompress((self.data / f"{name}.svm.gz").read_bytes())
            if name == "mnist":
                text = re.sub(rb"(?m)^\d", lambda digit: b"-1" if int(digit[0]) % 2 else b"+1", text)
            path.write_bytes(text)
        return path

    def parquet(self, name: str, rows: int | None = None) -> Path:
        """The set in two list columns, repeated up to `rows`."""
        x, y = matrix(self.text(name))
        path = self.scratch / f"{name}-{rows}.parquet"
        if not path.exists():
            offsets = pa.array(x.indptr, pa.int32())
            lists = [
                pa.ListArray.from_arrays(offsets, items)
                for items in (x.indices.astype("int32"), x.data.astype("float32"))
            ]
            table = pa.table([y.astype("int8"), *lists], ["label", "indices", "values"])
            with pq.ParquetWriter(path, table.schema) as writer:
                for done in range(0, rows or len(y), len(y)):
                    writer.write(table[: (rows or len(y)) - done])
        return path

    @contextmanager
    def folder(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder:
            (Path(folder) / "inbox").mkdir()
            yield Path(folder)


@cache
def matrix(path: Path) -> tuple[Any, np.ndarray]:
    x, y = load_svmlight_file(str(path))
    x.indices, x.indptr = x.indices.astype("int32"), x.indptr.astype("int32")
    return x, y


class Daemon:
    def __init__(self, folder: Path, *options: object, before: Callable[[], object] | None = None) -> None:
        self.folder = folder
        ports = ["--listen=127.0.0.1:0", "--http=127.0.0.1:0"]
        with open(folder / "log", "w") as log:
            self.process = subprocess.Popen(
                [BINARY, "serve", "--watch=inbox", *ports, *map(str, options)],
                cwd=folder,
                stderr=log,
                preexec_fn=before,
            )
        wait_until(self._ports)
        self.port, self.http = self._ports()

    def _ports(self) -> list[int]:
        if self.process.poll() is not None:
            sys.exit((self.folder / "log").read_text())
        return [int(port) for port in re.findall(r"=127\.0\.0\.1:(\d+)", (self.folder / "log").read_text())]

    def __enter__(self) -> "Daemon":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        self.process.wait()

    def get(self, path: str, body: bytes | None = None) -> str:
        with urllib.request.urlopen(f"http://127.0.0.1:{self.http}{path}", body, timeout=60) as response:
            return response.read().decode()

    def status(self) -> dict[str, Any]:
        return json.loads(self.get("/v1/status"))

    def metrics(self) -> dict[str, float]:
        lines = (line.rsplit(" ", 1) for line in self.get("/metrics").splitlines() if not line.startswith("#"))
        return {name.removeprefix("ansps_"): float(value) for name, value in lines}

    def take(self, parquet: Path) -> float:
        """Moves a copy of the file into the watched folder, and returns the time until it is stored."""
        hidden = Path(shutil.copy(parquet, self.folder / "inbox/.copy"))
        os.sync()
        started = time.perf_counter()
        hidden.rename(hidden.with_name(parquet.name))
        wait_until(lambda: f'took "inbox/{parquet.name}"' in (self.folder / "log").read_text(), 0.001)
        return time.perf_counter() - started

    def settle(self) -> None:
        wait_until(lambda: self.status()["status"] == "converged", 0.05)

    def peak_bytes(self) -> int:
        """The most memory that has been resident, mapped pages included."""
        return 1024 * int(Path(f"/proc/{self.process.pid}/status").read_text().split("VmHWM:")[1].split()[0])


def connect(port: int) -> socket.socket:
    connection = socket.create_connection(("127.0.0.1", port), timeout=120)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection
