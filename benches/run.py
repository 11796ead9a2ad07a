"""Runs ansps beside its peers, and prints medians and ratios as a Markdown table.

    pip install -r benches/requirements.txt "./python[ray]" && apt-get install liblinear-tools iproute2 time
    python benches/run.py DATA [PART ...]

DATA holds a9a, w8a, flights, mnist and news20 as NAME.svm.gz, and the folders series and tables.
Linux only. Spark needs Java 17.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import edits
import forecasting
import package
import sampling
import scale
import serving
import solving
import sources
import streams
import tables
import wide
from common import BINARY, ROOT, Bench

import cluster

PARTS = {
    "forecast": forecasting.accuracy,
    "many-series": forecasting.many_series,
    "solve": solving.run,
    "adaptive": sampling.run,
    "sockets": serving.sockets,
    "files": serving.files,
    "sources": sources.run,
    "streams": streams.run,
    "clicks": wide.replays,
    "new-rows": wide.new_rows,
    "held-rows": edits.held_rows,
    "forgetting": edits.forgetting,
    "python-fit": package.fits,
    "python-river": package.one_at_a_time,
    "tables": tables.backtests,
    "coverage": tables.coverage,
    "auto-costs": tables.costs,
    "csv": tables.csv_reading,
    "growth": scale.growth,
    "beyond-memory": scale.beyond_memory,
    "bandwidth": scale.bandwidth,
    "shards": cluster.shards,
    "spark": cluster.spark,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--isolated", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    if not arguments.isolated:
        if "BINARY" not in os.environ:
            subprocess.run(["cargo", "build", "--release", "--locked", "--all-features"], cwd=ROOT, check=True)
        isolate = str(ROOT / ".ci/loopback-only")
        os.execv(isolate, [isolate, sys.executable, *sys.argv, "--isolated"])

    print("| work | ansps | peer | ratio, above 1 is better |\n|---|---|---|---|")
    # Beside the binary, since a temporary folder in memory would make fsync free.
    with tempfile.TemporaryDirectory(dir=BINARY.parent) as scratch:
        for part in arguments.parts or PARTS:
            PARTS[part](Bench(arguments.data.resolve(), Path(scratch), arguments.runs))


if __name__ == "__main__":
    main()
