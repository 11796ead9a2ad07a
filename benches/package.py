"""The Python package: a fit beside the solver alone and beside scikit-learn, and `learn_one` beside River."""

import warnings
from functools import partial
from typing import Any

import ansps
import ansps.river
import numpy as np
from common import Bench, compare, duration, matrix, row, timed
from common import ansps as command
from river import linear_model, preprocessing
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC
from solving import CLOSE, LOSSES, SETS, SPARSE

# Where a peer can be told to stop, from the earliest on.
TOLERANCES = (3, 1, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7)
STREAM_ROWS = 30_000


def objective(model: Any, x: Any, y: np.ndarray, loss: str, l2: float) -> float:
    weights = model.coef_[0]
    return float(LOSSES[loss](np.where(y > 0, 1, -1) * (x @ weights)).mean() + l2 * weights @ weights)


def fit_of(bench: Bench, name: str, loss: str) -> None:
    x, y = matrix(bench.text(name))
    l2 = SETS[name]
    ours = ansps.Classifier(loss=loss, l2=l2, fit_intercept=False)
    best = objective(ansps.Classifier(loss=loss, l2=l2, fit_intercept=False, tolerance=1e-5).fit(x, y), x, y, loss, l2)
    kind = partial(LinearSVC, loss="hinge") if loss == "hinge" else LogisticRegression
    for tolerance in TOLERANCES:
        peer = kind(C=1 / (2 * l2 * len(y)), fit_intercept=False, tol=tolerance, max_iter=1000)
        if (excess := objective(peer.fit(x, y), x, y, loss, l2) / best - 1) <= CLOSE:
            break
    fit, solver, theirs = bench.medians(
        partial(timed, partial(ours.fit, x, y)),
        lambda: command("train", bench.text(name), f"--loss={loss}", f"--l2={l2}", "--no-intercept")["solve_seconds"],
        partial(timed, partial(peer.fit, x, y)),
    )
    row(f"Fit {name}, {loss}, over the solver's own time", duration(fit), duration(solver), f"{fit / solver:.2f}")
    compare("The same", fit, type(peer).__name__ + (f", {excess:.2%} short" if excess > CLOSE else ""), theirs)


def fits(bench: Bench) -> None:
    with warnings.catch_warnings(action="ignore"):
        for name in SPARSE:
            for loss in LOSSES:
                fit_of(bench, name, loss)


def one_at_a_time(bench: Bench) -> None:
    for name, scales in (("a9a", False), ("flights", True)):
        x, y = matrix(bench.text(name))
        rows = [dict(zip(each.indices.tolist(), each.data.tolist(), strict=True)) for each in x[:STREAM_ROWS]]
        labels = (y[:STREAM_ROWS] > 0).tolist()

        def river(scales: bool = scales) -> Any:
            learner = linear_model.LogisticRegression()
            return preprocessing.StandardScaler(with_std=True) | learner if scales else learner

        def learn(model: Any, predicts: bool, rows: list[Any] = rows, labels: list[bool] = labels) -> float:
            right = 0
            for features, label in zip(rows, labels, strict=True):
                right += predicts and model.predict_one(features) == label
                model.learn_one(features, label)
            return right / len(rows)

        ours, theirs = bench.medians(
            lambda: timed(partial(learn, ansps.river.Classifier(), False)),
            lambda: timed(partial(learn, river(), False)),
        )
        compare(f"`learn_one` on {name}", ours / len(rows), "River", theirs / len(rows))
        row(
            "Its progressive accuracy",
            f"{learn(ansps.river.Classifier(), True):.3f}",
            f"River: {learn(river(), True):.3f}",
        )
