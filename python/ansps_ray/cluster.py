"""What the Rust driver needs of a cluster. Ray schedules the actors, carries the bytes and restarts the dead."""

import logging
import math
import signal
import sys
from typing import Any

import ray
from ansps import _core
from ray.util.metrics import Gauge

PLACEMENT_SECONDS = 600


class Shard:
    """Starts empty, after a restart too. The driver notices, and has it read its rows again."""

    def __init__(self) -> None:
        self._worker = _core.Worker()

    def handle(self, request: bytes) -> bytes:
        return self._worker.handle(request)

    def is_up(self) -> bool:
        return True


class RayCluster:
    def __init__(self, shards: int, threads: int, address: str | None, metrics_port: int | None) -> None:
        local: dict[str, Any] = {
            "address": "local",
            "num_cpus": shards * threads,
            "include_dashboard": False,
            "_node_ip_address": "127.0.0.1",
            "_metrics_export_port": metrics_port,
        }
        # Ray prints its notices. Standard output is for the result alone, which the Rust side writes.
        sys.stdout = sys.stderr
        ray.init(**({"address": address} if address else local), logging_level=logging.WARNING, log_to_driver=False)
        actor: Any = ray.remote(Shard)
        actor = actor.options(num_cpus=threads, max_restarts=-1, max_task_retries=3, scheduling_strategy="SPREAD")
        self._shards = [actor.remote() for _ in range(shards)]
        _, waiting = ray.wait(
            [shard.is_up.remote() for shard in self._shards], num_returns=shards, timeout=PLACEMENT_SECONDS
        )
        if waiting:
            raise RuntimeError(f"{len(waiting)} of {shards} shards found no free CPU; lower --shards or --threads")
        self._gauges: dict[str, Gauge] = {}
        self._goes_on = True
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)

    def _stop(self, *_: object) -> None:
        self._goes_on = False

    def exchange(self, requests: list[bytes]) -> list[bytes]:
        return ray.get([shard.handle.remote(request) for shard, request in zip(self._shards, requests, strict=True)])

    def report(self, figures: list[tuple[str, float]]) -> bool:
        for name, value in figures:
            if name not in self._gauges:
                self._gauges[name] = Gauge(f"ansps_{name}", name.replace("_", " ").capitalize())
            if math.isfinite(value):
                self._gauges[name].set(value)
        return self._goes_on
