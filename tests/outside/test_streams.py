"""Continual learning on real streams, in replay and live."""

import gzip
import statistics
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import ansps, result

# Vowpal Wabbit 9.11.9 with -b 20: the best of its squared, logistic and hinge losses, in blocks of 100.
VW = {"elec2": 74.7, "weather": 73.7, "spam_stream": 95.1, "flights": 78.2, "a9a": 84.4}


def test_replay_keeps_up_with_vowpal_wabbit(data):
    def lead(name, *options):
        return 100 * result("replay", data / f"{name}.svm.gz", "--block", 100, *options)["accuracy"] - VW[name]

    auto = {name: lead(name, "--window", "auto") for name in VW}
    assert min(auto.values()) >= 0 and statistics.mean(auto.values()) >= 1, auto
    cumulative = {name: lead(name) for name in VW if name != "flights"}
    assert min(cumulative.values()) >= -1, cumulative


def test_the_auto_window_recovers_from_a_flip_after_a_million_rows():
    x = np.random.default_rng(0).normal(size=(1_005_000, 10)).astype("float32")
    label = (x @ np.linspace(-1, 2, 10) > 0) ^ (np.arange(len(x)) >= 1_000_000)
    pd.DataFrame(x).rename(columns=str).assign(label=label).to_parquet("flip.parquet")
    result("replay", "flip.parquet", "--window", "auto", "--curve", "curve.csv")
    curve = pd.read_csv("curve.csv").set_index("rows")
    right = (curve["accuracy"] * curve.index).diff().loc[1_000_100:] / 100
    print("first block above 90%:", (right > 0.9).idxmax() - 1_000_000, "rows after the flip")
    assert right.iloc[0] < 0.1 and curve["recent_accuracy"].iloc[-1] > 0.9
    assert curve["drift"].loc[1_000_100:].max() > 10


@pytest.mark.parametrize("name", ["a9a", "flights"])
def test_a_killed_daemon_has_every_row_once_and_trains_to_the_same_objective(data, serve, name):
    path = data / f"{name}.svm.gz"
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()

    def parsed(line):
        label, *pairs = line.split()
        ids, values = zip(*(pair.split(":") for pair in pairs), strict=True)
        return {"label": int(label), "indices": [int(id) for id in ids], "values": [float(value) for value in values]}

    half = len(lines) // 2
    with serve() as daemon:
        for part, start in enumerate(range(0, half, 40_000)):
            rows = [parsed(line) for line in lines[start : min(half, start + 40_000)]]
            pq.write_table(pa.Table.from_pylist(rows), f"inbox/{part}.parquet", row_group_size=5000)
        replies = daemon.say("\n".join(lines[half:]) + "\n")
        assert len(list(map(float, replies))) == len(lines) - half

    daemon = serve()
    status = daemon.settled(len(lines))
    assert status["working_rows"] == status["certified_rows"] == len(lines)
    # The ridge is chosen on the rows in the order in which they were stored.
    Path("stored.svm").write_text(ansps("store", "dump").stdout)
    assert status["objective"] == pytest.approx(result("train", "stored.svm")["objective"], rel=1e-3)
    assert sorted(str(parsed(line)) for line in ansps("store", "dump").stdout.splitlines()) == sorted(
        str(parsed(line)) for line in lines
    )
    subprocess.run(["promtool", "check", "metrics"], input=daemon.call("/metrics"), check=True)
