"""Time to within 1e-3 of the optimum with no intercept, under the hinge and the logistic loss."""

import statistics
import subprocess
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import snapml
from common import Bench, ansps, compare, duration, matrix, row, timed
from cyanure.estimators import Classifier
from liblinear import liblinearutil

SETS = {"a9a": 1e-4, "w8a": 1e-4, "flights": 1e-5, "mnist": 1e-5, "news20": 1e-5}
DENSE = {"gaussian": 1e-4}
SPARSE = ("a9a", "w8a", "flights", "news20")
LOSSES = {"hinge": lambda margins: np.maximum(0, 1 - margins), "logistic": lambda margins: np.logaddexp(0, -margins)}
CLOSE = 1e-3
THREADS = 2
# Where a peer can be told to stop, from the earliest on. One whose fit takes this long is not tried further.
DUAL_TOLERANCES = (8, 4, 3, 2, 1.5, 1, 0.5, 0.2, 0.1, 0.03, 0.01)
PRIMAL_TOLERANCES = (0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.002, 0.001, 1e-4)
EPOCHS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 32, 45, 64, 90, 128, 180, 256, 512, 1024)
PATIENCE_SECONDS = 4


@dataclass(frozen=True)
class Peer:
    name: str
    stops: Sequence[float]
    fit: Callable[[Any], Any]
    weights: Callable[[Any], Any]


@dataclass(frozen=True)
class Tuned:
    peer: Peer
    stop: float
    excess: float

    def __str__(self) -> str:
        return self.peer.name.format(self.stop) + (f", {self.excess:.2%} short" if self.excess > CLOSE else "")

    def seconds(self) -> float:
        return timed(partial(self.peer.fit, self.stop))


def gaussian(bench: Bench, rows: int = 50_000, columns: int = 100) -> Path:
    """Dense rows of independent normal values, labelled by a noisy linear rule."""
    path = bench.scratch / "gaussian.svm"
    if not path.exists():
        random = np.random.default_rng(0)
        x = random.normal(size=(rows, columns))
        y = np.sign(x @ random.normal(size=columns) * 2 / columns**0.5 + random.normal(size=rows))
        np.savetxt(path, np.column_stack([y, x]), "%d " + " ".join(f"{j + 1}:%.4f" for j in range(columns)))
    return path


def liblinear_options(solver: int, l2: float, rows: int, tolerance: float) -> str:
    return f"-s {solver} -q -c {1 / (2 * l2 * rows)} -e {tolerance}"


def peers(x: Any, y: np.ndarray, loss: str, l2: float) -> Iterator[Peer]:
    """Each gets the rows beforehand, in the form that it is fastest on."""
    problem = liblinearutil.problem(y, x)

    def liblinear(solver: int, tolerances: Sequence[float]) -> Peer:
        return Peer(
            f"LIBLINEAR `-s {solver} -e {{}}`",
            tolerances,
            lambda tolerance: liblinearutil.train(problem, liblinear_options(solver, l2, len(y), tolerance)),
            lambda model: model.get_decfun(model.get_labels().index(1))[0],
        )

    if loss == "hinge":
        yield liblinear(3, DUAL_TOLERANCES)
    else:
        yield liblinear(0, PRIMAL_TOLERANCES)
        yield liblinear(7, DUAL_TOLERANCES)

    is_dense = x.nnz > x.shape[0] * x.shape[1] / 2
    rows, labels = (x.toarray() if is_dense else x).astype("float32"), y.astype("float32")
    snap = snapml.SupportVectorMachine if loss == "hinge" else snapml.LogisticRegression
    snap = partial(snap, regularizer=2 * l2 * len(y), fit_intercept=False, n_jobs=THREADS, tol=1e-12)
    yield Peer("Snap ML, {} epochs", EPOCHS, lambda epochs: snap(max_iter=epochs).fit(rows, labels), lambda m: m.coef_)

    def cyanure(epochs: int) -> Any:
        settings = {"max_iter": epochs, "duality_gap_interval": epochs, "tol": 1e-12, "n_threads": THREADS}
        model = Classifier(loss="logistic", lambda_1=2 * l2, fit_intercept=False, verbose=False, **settings)
        model.fit(rows, labels)
        return model

    if loss == "logistic":
        yield Peer("Cyanure, {} epochs", EPOCHS, cyanure, lambda model: model.coef_)


def tune(peer: Peer, excess: Callable[[np.ndarray], float]) -> Tuned:
    """The earliest stop that is close enough, chosen with hindsight."""
    for stop in peer.stops:
        started = time.process_time()
        model = peer.fit(stop)
        is_slow = time.process_time() - started > PATIENCE_SECONDS
        tuned = Tuned(peer, stop, excess(np.ravel(peer.weights(model)).astype(float)))
        if tuned.excess <= CLOSE or is_slow:
            break
    return tuned


def solve(bench: Bench, name: str, path: Path, loss: str, l2: float) -> tuple[float, list[Tuned]]:
    """Returns the fastest peer's time over ours. One that stops short counts only if all do."""
    x, y = matrix(path)
    ours = ("train", path, "--loss", loss, "--l2", l2, "--no-intercept")
    optimum = ansps(*ours, "--tolerance=2e-5")["objective"]

    def excess(weights: np.ndarray) -> float:
        return (l2 * weights @ weights + LOSSES[loss](y * (x @ weights)).mean()) / optimum - 1

    tuned = [tune(peer, excess) for peer in peers(x, y, loss, l2)]
    own, *theirs = bench.medians(lambda: ansps(*ours)["solve_seconds"], *(each.seconds for each in tuned))
    _, fastest = min((each.excess > CLOSE, seconds) for each, seconds in zip(tuned, theirs, strict=True))
    times = "; ".join(f"{each}: {duration(seconds)}" for each, seconds in zip(tuned, theirs, strict=True))
    row(f"Solve {name}, {loss}", duration(own), times, f"{fastest / own:.3g}")
    return fastest / own, tuned


def file_to_model(bench: Bench, name: str, path: Path, l2: float, tolerance: float) -> float:
    model = bench.scratch / "model"
    command = ["liblinear-train", *liblinear_options(3, l2, len(matrix(path)[1]), tolerance).split(), path, model]
    ours, theirs = bench.medians(
        partial(timed, lambda: ansps("train", path, "--l2", l2, "--no-intercept", "--model", model)),
        partial(timed, lambda: subprocess.run(list(map(str, command)), check=True)),
    )
    return compare(f"Text file to model, {name}", ours, "liblinear-train", theirs)


def mean_row(work: str, ratios: list[float]) -> None:
    row(f"**{work}, geometric mean**", "", "", f"**{statistics.geometric_mean(ratios):.3g}**")


def run(bench: Bench) -> None:
    warnings.simplefilter("ignore")
    ratios, whole_jobs = {}, []
    for name, l2 in (SETS | DENSE).items():
        path = gaussian(bench) if name in DENSE else bench.text(name)
        for loss in LOSSES:
            ratios[name, loss], tuned = solve(bench, name, path, loss, l2)
            if loss == "hinge" and name in SETS:
                whole_jobs.append(file_to_model(bench, name, path, l2, tuned[0].stop))
    for loss in LOSSES:
        mean_row(f"Solve the sparse sets, {loss}", [ratios[name, loss] for name in SPARSE])
    mean_row("Text file to model", whole_jobs)
