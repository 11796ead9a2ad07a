"""ansps-ray: rounds and bytes against shards, and its time beside Spark MLlib. Start-up and reading are left out."""

import json
import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq
from common import Bench, ansps, compare, duration, matrix, row, timed
from solving import SETS


def on_ray(bench: Bench, path: Path, l2: float, shards: int) -> dict[str, Any]:
    with bench.folder() as folder:
        options = [f"--l2={l2}", "--no-intercept", f"--shards={shards}", f"--model={folder / 'model'}", "--json"]
        command = [str(Path(sys.executable).with_name("ansps-ray")), str(path), *options]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def in_row_groups(bench: Bench, name: str) -> Path:
    table, path = pq.read_table(bench.parquet(name)), bench.scratch / f"{name}-groups.parquet"
    pq.write_table(table, path, row_group_size=-(-len(table) // 16))
    return path


def shards(bench: Bench) -> None:
    for name in ("a9a", "flights", "news20"):
        path = in_row_groups(bench, name)
        alone = ansps("train", path, "--l2", SETS[name], "--no-intercept")["solve_seconds"]
        for count in (1, 2, 4, 8):
            found = on_ray(bench, path, SETS[name], count)
            costs = (
                f"{found['rounds']} rounds, {found['bytes'] / 1e6:.3g} MB, {found['fev'] / found['rows']:.0f} passes"
            )
            ours = f"{found['status']}: {costs}, {duration(found['solve_seconds'])}"
            row(f"{name} on Ray, --shards {count}", ours, f"ansps train: {duration(alone)}")


def spark(bench: Bench) -> None:
    # Imported here, so that the other parts run without Spark.
    from pyspark.ml.classification import LinearSVC
    from pyspark.sql import SparkSession

    l2, path = SETS["a9a"], in_row_groups(bench, "a9a")
    optimum = ansps("train", path, "--l2", l2, "--no-intercept", "--tolerance=2e-5")["objective"]
    builder = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
    builder = builder.config("spark.ui.showConsoleProgress", "false").config("spark.driver.host", "127.0.0.1")
    with builder.getOrCreate() as session:
        features = matrix(bench.text("a9a"))[0].shape[1]
        rows = session.read.load(str(bench.text("a9a")), "libsvm", numFeatures=features)
        rows = rows.selectExpr("double(label > 0) as label", "features").repartition(2).cache()
        svc = partial(LinearSVC, regParam=2 * l2, standardization=False, fitIntercept=False, tol=0.0)
        # This fit also warms the JVM. The timed ones stop at the first iteration that gets there.
        history = svc(maxIter=400).fit(rows).summary().objectiveHistory
        needed = next((at for at, objective in enumerate(history) if objective <= 1.001 * optimum), len(history))
        theirs = statistics.median(timed(lambda: svc(maxIter=needed).fit(rows)) for _ in range(bench.runs))
    (ours,) = bench.medians(lambda: on_ray(bench, path, l2, 2)["solve_seconds"])
    left = min(history[: needed + 1]) / optimum - 1
    compare("Solve a9a on Ray, 2 shards", ours, f"Spark LinearSVC, {needed} iterations, {left:.2%} short", theirs)
