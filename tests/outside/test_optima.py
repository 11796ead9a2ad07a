"""The solver against optima that an interior-point method found."""

import csv
import gzip
import itertools
import statistics
from pathlib import Path

import pytest
from support import predictions, result

PAPER_SETS = ("splice", "mushrooms", "a9a", "mnist")


@pytest.fixture(scope="module")
def problems(data):
    with open(data / "optima.csv") as table:
        rows = list(csv.DictReader(table))
    assert len(rows) >= 27
    return [
        {**row, "path": data / row["file"], "set": row["file"].split(".")[0], "optimum": float(row["optimum"])}
        for row in rows
    ]


def solve(problem, *options):
    settings = [f"--{key}={problem[key]}" for key in ("positive", "loss", "l2", "constraint")]
    return result("train", problem["path"], "--no-intercept", *settings, *options)


def test_the_default_solver_certifies_every_optimum(problems):
    for problem in problems:
        found = solve(problem)
        assert found["status"] == "converged", problem
        assert found["objective"] == pytest.approx(problem["optimum"], rel=1e-3), problem
        assert found["lower_bound"] <= problem["optimum"] * (1 + 1e-5), problem
        if (problem["loss"], problem["constraint"]) == ("hinge", "none"):
            assert found["fev"] <= 60 * found["rows"], problem


def test_the_paper_preset_solves_the_papers_problems(problems):
    chosen = [problem for problem in problems if problem["l2"] in ("10", "0")]
    assert {problem["set"] for problem in chosen} == set(PAPER_SETS)
    for problem in chosen:
        closeness = 1e-6 if problem["l2"] == "10" else 1e-3
        assert solve(problem, "--preset=paper")["objective"] == pytest.approx(problem["optimum"], rel=closeness), (
            problem
        )


def test_all_sixteen_rule_pairs_converge(problems):
    (a9a,) = (problem for problem in problems if (problem["set"], problem["l2"]) == ("a9a", "10"))
    for spectral, rule in itertools.product(("bb1", "bb2", "abb", "abbmin"), ("max", "cca", "mon", "ada")):
        found = result("train", a9a["path"], "--preset=paper", "--spectral", spectral, "--nonmonotone", rule)
        assert (found["status"], found["objective"]) == ("converged", pytest.approx(a9a["optimum"], rel=1e-6))


def test_adaptive_sampling_pays(problems):
    def costs(problem, sampling):
        found = solve(problem, "--sampling", sampling, "--trace", "trace.csv")
        with open("trace.csv") as trace:
            rows = list(csv.DictReader(trace))
        # A row's objective is of the point that the iteration before it reached.
        near = (
            int(before["fev"])
            for before, row in itertools.pairwise(rows)
            if float(row["full_objective"]) <= 1.01 * problem["optimum"]
        )
        return next(near, found["fev"]), found["fev"]

    chosen = [p for p in problems if (p["loss"], p["constraint"]) == ("hinge", "none") and float(p["l2"]) <= 1e-4]
    ratios = [[a / b for a, b in zip(costs(p, "adaptive"), costs(p, "full"), strict=True)] for p in chosen]
    to_near, to_certified = map(statistics.geometric_mean, zip(*ratios, strict=True))
    print(f"adaptive over full: {to_near:.2f} to an excess of 1e-2, {to_certified:.2f} to the certified gap")
    assert to_near < 1 and to_certified <= 1.25


def test_no_options_give_an_accurate_model(data):
    def lines(name):
        return gzip.decompress((data / name).read_bytes()).splitlines(keepends=True)

    mnist = lines("mnist.svm.gz")
    for train, test, least in [
        (lines("a9a.svm.gz"), lines("a9a.t.svm.gz"), 0.848),
        (mnist[:60000], mnist[60000:], 0.918),
    ]:
        Path("train").write_bytes(b"".join(train))
        Path("test").write_bytes(b"".join(test))
        assert result("train", "train", "--model", "m")["status"] == "converged"
        labels, _ = predictions("m", "test")
        accuracy = statistics.mean(int(label) == int(line.split()[0]) for label, line in zip(labels, test, strict=True))
        print(f"accuracy {accuracy:.4f}")
        assert accuracy >= least
