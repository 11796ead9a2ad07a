"""The installed ansps-ray package, on a real local Ray. Run these under `.ci/loopback-only`."""

import csv
import json
import os
import re
import secrets
import signal
import subprocess
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.datasets import load_svmlight_file
from support import ansps, free_port, predictions, result, wait_for

COMMAND = Path(sys.executable).with_name("ansps-ray")
L2 = {"a9a": "1e-4", "flights": "1e-5"}


@pytest.fixture(scope="module")
def sets(data, tmp_path_factory):
    """For each set: a folder of 4 files of 4 row groups, its rows, its options and its optimum."""
    with open(data / "optima.csv") as table:
        optima = {(r["file"], r["loss"], r["l2"], r["constraint"]): float(r["optimum"]) for r in csv.DictReader(table)}

    def write(name):
        x, y = load_svmlight_file(str(data / f"{name}.svm.gz"), zero_based=True)
        offsets = pa.array(x.indptr, pa.int32())
        lists = [pa.ListArray.from_arrays(offsets, items) for items in (x.indices, x.data)]
        table, folder = pa.table([y, *lists], ["label", "indices", "values"]), tmp_path_factory.mktemp(name)
        group = -(-len(y) // 16)
        for part in range(4):
            pq.write_table(table.slice(4 * group * part, 4 * group), folder / f"{part}.parquet", row_group_size=group)
        options = ["--l2", L2[name], "--no-intercept"]
        return folder, len(y), options, optima[f"{name}.svm.gz", "hinge", L2[name], "none"]

    return {name: write(name) for name in L2}


class Run:
    def __init__(self, *arguments):
        command = [COMMAND, *map(str, arguments), "--model=m", "--json", "--log-format=json"]
        with open("ray.log", "w") as log:
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, start_new_session=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def logged(self, message, **fields):
        def look():
            has_ended, log = self.process.poll() is not None, Path("ray.log").read_text()
            lines = (json.loads(line) for line in re.findall(r"(?m)^(\{.*\})\n", log))
            found = [line for line in lines if message in line["message"] and fields.items() <= line.items()]
            assert found or not has_ended, log
            return found and found[0]

        return wait_for(look)

    def result(self, code=0):
        output, _ = self.process.communicate(timeout=300)
        assert self.process.returncode == code, Path("ray.log").read_text()
        return json.loads(output)


def assert_optimal(found, rows, optimum):
    assert (found["status"], found["working_rows"]) == ("converged", rows)
    assert found["objective"] == pytest.approx(optimum, rel=1e-3) and found["lower_bound"] <= optimum * (1 + 1e-5)


@pytest.mark.parametrize("shards", [1, 2, 4])
@pytest.mark.parametrize("name", L2)
def test_shards_hold_their_share_and_reach_the_optimum(sets, name, shards):
    folder, rows, options, optimum = sets[name]
    with Run(folder, *options, "--shards", shards) as run:
        found = run.result()
    assert_optimal(found, rows, optimum)
    assert sum(found["shard_rows"]) == rows and found["shard_rows"] == pytest.approx([rows / shards] * shards, abs=16)
    # No round carries more than a few vectors of the model's size to each shard.
    assert found["bytes"] < found["rounds"] * shards * (4 * 8 * found["features"] + 500)


@pytest.mark.parametrize(("name", "shards"), [("a9a", 4), ("flights", 2)])
def test_a_killed_actor_reloads_its_shard(sets, name, shards):
    folder, rows, options, optimum = sets[name]
    with Run(folder, *options, "--shards", shards, "--tolerance=1e-5", "--checkpoint-interval=1ms") as run:
        actor = run.logged("holds its rows", shard=1)["process"]
        run.logged("wrote the model", status="running")
        os.kill(actor, signal.SIGKILL)
        found = run.result()
    assert found["restarts"] == 1
    assert_optimal(found, rows, optimum)


def test_a_killed_driver_resumes_and_its_model_is_an_ordinary_one(sets, serve):
    folder, rows, options, optimum = sets["flights"]
    with Run(folder, *options, "--tolerance=1e-9", "--checkpoint-interval=1ms") as run:
        run.logged("wrote the model", version=25)
    Path("bad.parquet").write_bytes((folder / "0.parquet").read_bytes()[:5000])
    with Run(folder, "bad.parquet", *options) as run:
        assert run.logged("resuming")["version"] >= 25
        found = run.result(code=1)
        run.logged("bad.parquet")
    assert_optimal(found, rows, optimum)
    assert found["bad_files"] == [str(Path("bad.parquet").resolve())]

    Path("row").write_text("3:1 20:1\n")
    exported = json.loads(ansps("export", "--model=m", "--format=json").stdout)
    score = pytest.approx(exported["weights"]["3"] + exported["weights"]["20"], rel=1e-5)
    assert predictions("m", "row")[1] == [score]
    assert float(serve("--initial-model=m").say("3:1 20:1\n")[0]) == score


def test_follow_takes_new_files_and_reports_through_rays_prometheus_port_on_loopback(sets, monkeypatch):
    folder, rows, _, _ = sets["a9a"]
    Path("events").mkdir()
    port, token = free_port(), secrets.token_hex(32)
    monkeypatch.setenv("RAY_AUTH_TOKEN", token)
    scrape = urllib.request.Request(f"http://127.0.0.1:{port}/metrics", headers={"Authorization": f"Bearer {token}"})

    def certified_rows():
        with suppress(OSError), urllib.request.urlopen(scrape, timeout=10) as response:
            return re.search(rf"ray_ansps_certified_rows\{{.*\}} {rows}\b", response.read().decode())

    with Run("events", "--follow", "--metrics-port", port) as run:
        run.logged("holds its rows", rows=0)
        for count, file in enumerate(sorted(folder.iterdir()), 1):
            os.link(file, f"events/{count}.parquet")
            taken = sum(pq.read_metadata(path).num_rows for path in Path("events").iterdir())
            run.logged("wrote the model", rows=taken, status="converged")
        wait_for(certified_rows)
        listening = subprocess.run(["ss", "-Hltn"], capture_output=True, text=True, check=True).stdout.splitlines()
        assert all(re.search(r"127\.0\.0\.1|\[::1\]", line.split()[3]) for line in listening), listening
        run.process.terminate()
        found = run.result()
    assert found["objective"] == pytest.approx(result("train", folder)["objective"], rel=1e-3)
