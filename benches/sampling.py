"""How much sooner the adaptive sample reaches a given test loss than all the rows at once do."""

import itertools
import subprocess
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from common import BINARY, Bench, ansps, duration, row

ROWS, TEST_ROWS = 4_000_000, 200_000
FIELD_SIZES = np.array([3, 7, 12, 24, 50, 100, 300, 1000])
OPTIONS = ("--loss=logistic", "--l2=1e-6")
# Each goal is a test loss this far above that of the certified model.
GOALS = (0.03, 0.01, 0.003)


def write_rows(path: Path, rows: int, seed: int) -> np.ndarray:
    """Rows of one category from each field, with labels drawn from one logistic model. Returns the labels."""
    effects = np.random.default_rng(0).normal(0, 0.5, FIELD_SIZES.sum())
    random = np.random.default_rng(seed)
    ids = (random.random((rows, len(FIELD_SIZES))) ** 2 * FIELD_SIZES).astype("int32")
    ids += (FIELD_SIZES.cumsum() - FIELD_SIZES).astype("int32")
    labels = np.where(random.logistic(size=rows) < effects[ids].sum(1), 1, -1).astype("int8")
    offsets = pa.array(np.arange(rows + 1) * len(FIELD_SIZES), pa.int32())
    lists = [pa.ListArray.from_arrays(offsets, items) for items in (ids.ravel(), np.ones(ids.size, "float32"))]
    pq.write_table(pa.table([labels, *lists], ["label", "indices", "values"]), path)
    return labels


def run(bench: Bench) -> None:
    store, test, model = (bench.scratch / name for name in ("store.parquet", "test.parquet", "model"))
    write_rows(store, ROWS, 1)
    labels = write_rows(test, TEST_ROWS, 2)

    def train(*options: object) -> dict[str, Any]:
        return ansps("train", store, *OPTIONS, "--model", model, *options)

    def test_loss() -> float:
        command = [str(BINARY), "predict", "--model", str(model), str(test), "--log-level=error"]
        lines = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        return np.logaddexp(0, -labels * np.array(lines.split()[1::2], float)).mean()

    def stops(sampling: str, best: float) -> list[tuple[tuple[object, ...], float]]:
        """For each goal, the options that stop as soon as it is reached, and the passes made by then."""
        found: list[tuple[tuple[object, ...], float]] = []
        for iterations in itertools.count(1):
            options = ("--sampling", sampling, "--max-iterations", iterations)
            # A run that is cut short ends with one pass over all the rows, to report its gap.
            passes = train(*options)["fev"] / ROWS - 1
            excess = test_loss() / best - 1
            found += [(options, passes) for goal in GOALS[len(found) :] if excess <= goal]
            if len(found) == len(GOALS):
                break
        return found

    def seconds(options: tuple[object, ...]) -> float:
        return train(*options)["solve_seconds"]

    certified = [train("--sampling", sampling)["fev"] / ROWS for sampling in ("full", "adaptive")]
    best = test_loss()
    cases = [(f"Test loss within {goal:.1%}" for goal in GOALS), stops("adaptive", best), stops("full", best)]
    to_the_end = ("Certified", (("--sampling=adaptive",), certified[1]), (("--sampling=full",), certified[0]))
    for work, (adaptive, own_passes), (full, full_passes) in [*zip(*cases, strict=True), to_the_end]:
        own, theirs = bench.medians(partial(seconds, adaptive), partial(seconds, full))
        row(
            f"{work}, {ROWS:,} rows",
            f"{own_passes:.2g} passes, {duration(own)}",
            f"`--sampling full`: {full_passes:.2g} passes, {duration(theirs)}",
            f"{full_passes / own_passes:.3g} in passes, {theirs / own:.3g} in time",
        )
