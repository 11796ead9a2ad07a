"""The ansps solver on a Ray cluster. The `ansps-ray` command is the interface."""

import importlib.util
import os
import sys
from typing import Any

from ansps import _core


def _start(shards: int, threads: int, address: str | None, metrics_port: int | None) -> Any:
    # Ray reads these as it is imported, which is also too slow to do for --help.
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    if address is None:
        os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    if importlib.util.find_spec("ray") is None:
        raise RuntimeError("Ray is not installed; install ansps with its extra, ansps[ray]")
    from .cluster import RayCluster

    return RayCluster(shards, threads, address, metrics_port)


def main() -> None:
    sys.exit(_core.run_on_cluster(sys.argv, _start))
