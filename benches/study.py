"""Repeats the numerical study of the AN-SPS paper with `--preset paper`.

    python benches/study.py DATA

DATA holds splice, mushrooms, a9a and mnist as NAME.svm.gz. It prints the tables of docs/study.md, and
draws its plots into docs/images.
"""

import argparse
import itertools
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import ROOT, Bench, ansps

SETS = ("splice", "mushrooms", "a9a", "mnist")
PROBLEMS = {"l2 = 10": ["--l2=10"], "l2 = 0": ["--l2=0", f"--constraint=ball:{0.1**0.5}"]}
PAIRS = list(itertools.product(("bb1", "bb2", "abb", "abbmin"), ("max", "cca", "mon", "ada")))
# Each variant is a spectral rule, a nonmonotone rule and a sampling.
RULES = [(*pair, "adaptive") for pair in PAIRS]
SAMPLINGS = [("bb1", "ada", sampling) for sampling in ("adaptive", "heur", "full")]
ITERATIONS = 100
NEAR = 1e-3

Variant = tuple[str, str, str]
# Passes spent, and the least excess over the optimum on all rows so far.
Curve = tuple[np.ndarray, np.ndarray]
Results = dict[tuple[str, str, Variant], list[Curve]]


def measure(bench: Bench) -> Results:
    paths = {name: bench.parquet(name) for name in SETS}
    optima = {
        (name, problem): ansps("train", paths[name], *options, "--no-intercept", "--tolerance=1e-7")["lower_bound"]
        for name in SETS
        for problem, options in PROBLEMS.items()
    }

    def curve(case: tuple[str, str, Variant], seed: int) -> Curve:
        name, problem, variant = case
        rules = [
            f"--{option}={rule}" for option, rule in zip(("spectral", "nonmonotone", "sampling"), variant, strict=True)
        ]
        with tempfile.NamedTemporaryFile(dir=bench.scratch) as file:
            settings = [
                "--preset=paper",
                "--threads=1",
                "--tolerance=1e-5",
                f"--max-iterations={ITERATIONS}",
                f"--seed={seed}",
            ]
            end = ansps("train", paths[name], *settings, *PROBLEMS[problem], *rules, "--trace", file.name)
            trace = np.atleast_1d(np.genfromtxt(file.name, delimiter=",", names=True))
        # A row's objective is of the point that the iteration before it reached.
        objectives = np.append(trace["full_objective"][1:], end["objective"])
        return trace["fev"] / end["rows"], np.minimum.accumulate(objectives / optima[name, problem] - 1).clip(1e-7)

    cases = list(itertools.product(SETS, PROBLEMS, dict.fromkeys(RULES + SAMPLINGS)))
    with ThreadPoolExecutor(2) as pool:
        return dict(
            zip(cases, pool.map(lambda case: [curve(case, seed) for seed in range(bench.runs)], cases), strict=True)
        )


def print_table(results: Results, variants: list[Variant], title: slice) -> None:
    def passes_to_near(curves: list[Curve]) -> str:
        median = np.median([np.append(passes[excess <= NEAR], np.inf)[0] for passes, excess in curves])
        return f"{median:.1f}" if np.isfinite(median) else "-"

    columns = list(itertools.product(PROBLEMS, SETS))
    print("| |", " | ".join(f"{name}, {problem}" for problem, name in columns), "|\n|" + "---|" * (len(columns) + 1))
    for variant in variants:
        print(
            "|",
            " ".join(variant[title]),
            "|",
            " | ".join(passes_to_near(results[name, problem, variant]) for problem, name in columns),
            "|",
        )
    print()


def draw(results: Results, variants: list[Variant], title: slice, path: Path) -> None:
    figure, grid = plt.subplots(2, 4, figsize=(12, 6), sharey=True, layout="constrained")
    passes = np.geomspace(0.1, ITERATIONS, 120)
    for axes, (problem, name) in zip(grid.flat, itertools.product(PROBLEMS, SETS), strict=True):
        for index, variant in enumerate(variants):
            curves = [
                np.append(np.nan, excess)[np.searchsorted(spent, passes, "right")]
                for spent, excess in results[name, problem, variant]
            ]
            style = f"C{index // 4}{['-', '--', ':', '-.'][index % 4]}" if len(variants) > 4 else f"C{index}-"
            axes.loglog(passes, np.median(curves, axis=0), style, label=" ".join(variant[title]))
        axes.set_title(f"{name}, {problem}")
        axes.grid(alpha=0.2)
    figure.supxlabel("FEV / rows")
    figure.supylabel("best objective on all rows / optimum - 1")
    figure.legend(*grid.flat[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        results = measure(Bench(arguments.data, Path(scratch), arguments.seeds))
    for variants, title, image in [
        (RULES, slice(2), "study-rules.png"),
        (SAMPLINGS, slice(2, 3), "study-sampling.png"),
    ]:
        print_table(results, variants, title)
        draw(results, variants, title, ROOT / "docs/images" / image)


if __name__ == "__main__":
    main()
