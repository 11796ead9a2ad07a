"""Time to within 1e-3 of the optimum of the hinge loss with no intercept."""

import statistics
import subprocess
import warnings
from functools import partial
from typing import Any

import numpy as np
from common import Bench, ansps, compare, matrix, row, timed
from liblinear import liblinearutil
from sklearn.linear_model import SGDClassifier

SETS = {"a9a": 1e-4, "w8a": 1e-4, "flights": 1e-5, "mnist": 1e-5, "news20": 1e-5}
STOPPING_TOLERANCES = (4, 3, 2, 1.5, 1, 0.5, 0.2, 0.1, 0.03, 0.01)


def one_set(bench: Bench, name: str, l2: float) -> tuple[float, float]:
    path = bench.text(name)
    x, y = matrix(path)
    ours = ("train", path, "--l2", l2, "--no-intercept")
    optimum = ansps(*ours, "--tolerance=2e-5")["objective"]
    problem, cost = liblinearutil.problem(y, x), 1 / (2 * l2 * len(y))

    def excess(weights: Any) -> float:
        weights = np.asarray(weights)
        return (l2 * weights @ weights + np.maximum(0, 1 - y * (x @ weights)).mean()) / optimum - 1

    # The loosest -e that gets there. If none does, a tighter one cannot help once the cap is reached.
    for tolerance in STOPPING_TOLERANCES:
        options = f"-s 3 -q -c {cost} -e {tolerance}"
        model = liblinearutil.train(problem, options)
        left = excess(model.get_decfun(model.get_labels().index(1))[0])
        if left <= 1e-3:
            break
    peer = f"LIBLINEAR `-e {tolerance}`" + (f", stopping {left:.2%} short" if left > 1e-3 else "")
    solve = bench.medians(
        lambda: ansps(*ours)["solve_seconds"], partial(timed, lambda: liblinearutil.train(problem, options))
    )
    solving = compare(f"Solve {name}", solve[0], peer, solve[1])

    command = ["liblinear-train", *options.split(), str(path), str(bench.scratch / "model")]
    whole = bench.medians(
        partial(timed, lambda: ansps(*ours, "--model", bench.scratch / "model")),
        partial(timed, lambda: subprocess.run(command, check=True)),
    )
    file_to_model = compare(f"Text file to model, {name}", whole[0], "liblinear-train", whole[1])

    if name == "a9a":
        warnings.simplefilter("ignore")
        for epochs in (2**power for power in range(2, 11)):
            descent = SGDClassifier(alpha=2 * l2, fit_intercept=False, max_iter=epochs, tol=None, random_state=0)
            if (left := excess(descent.fit(x, y).coef_[0])) <= 1e-3:
                break
        (seconds,) = bench.medians(partial(timed, lambda: descent.fit(x, y)))
        compare(f"Solve {name}", solve[0], f"scikit-learn SGD, {epochs} epochs, {left:.2%} short", seconds)
    return solving, file_to_model


def run(bench: Bench) -> None:
    ratios = [one_set(bench, name, l2) for name, l2 in SETS.items()]
    for work, column in zip(("Solve", "Text file to model"), zip(*ratios, strict=True), strict=True):
        row(f"**{work}, geometric mean**", "", "", f"**{statistics.geometric_mean(column):.3g}**")
