"""The installed wheel: its estimators, its backtest, and how it behaves as Python."""

import doctest
import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from datetime import timedelta
from pathlib import Path

import ansps
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from river import datasets, evaluate, linear_model, metrics, preprocessing
from sklearn.datasets import load_svmlight_file
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from support import ROOT, predictions, result

pytestmark = pytest.mark.filterwarnings("ignore::ansps.DataWarning")


def people(count=2000, seed=0):
    """With gaps, an id, and columns whose names would be a label's and a weight's in a file."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "id": np.arange(count),
            "age": random.integers(18, 80, count).astype(float),
            "class": random.choice(["first", "second", "third"], count),
            "weight": random.normal(75, 10, count),
        }
    )
    score = table["age"] / 10 + 2 * (table["class"] == "first") - table["weight"] / 10 + 2
    table.loc[::7, "age"] = np.nan
    return table, np.where(score + random.logistic(size=count) > 0, "yes", "no")


def matrix(count=600, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, 8)) * (random.random((count, 8)) < 0.6)
    x[:, 3] = 0
    return x, (x @ np.arange(-4, 4) + random.logistic(size=count) > 0).astype(int)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator", [ansps.Classifier(), ansps.Classifier(loss="logistic"), ansps.Regressor()], ids=repr
)
def test_scikit_learn_s_checks_pass_but_for_weights_as_repeats_to_seven_digits(estimator):
    failed = {
        check["check_name"]: check["exception"]
        for check in check_estimator(estimator, on_fail=None)
        if check["status"] == "failed"
    }
    assert {name: cause for name, cause in failed.items() if "sample_weight_equivalence" not in name} == {}


def test_weights_are_repeats_and_the_optimum_is_scikit_learn_s():
    x, y = matrix()
    weights = np.random.default_rng(1).integers(0, 4, len(y))
    options = {"loss": "logistic", "l2": 0.01, "tolerance": 1e-7}
    weighted = ansps.Classifier(**options).fit(scipy.sparse.csc_array(x), y, sample_weight=weights)
    repeated = ansps.Classifier(**options).fit(x.repeat(weights, axis=0).astype(np.float32), y.repeat(weights))
    peer = LogisticRegression(C=1 / (0.02 * weights.sum()), tol=1e-9).fit(x, y, weights)
    for model in (weighted, repeated):
        assert model.gap_ <= 1e-7
        np.testing.assert_allclose(model.coef_, peer.coef_, atol=3e-3)
        np.testing.assert_allclose(model.predict_proba(x), peer.predict_proba(x), atol=3e-3)


def test_every_kind_of_table_gives_the_command_line_s_model():
    table, y = people()
    table.assign(outcome=y).to_parquet("people.parquet")
    options = ["--loss=logistic", "--label-column=outcome", "--weight-column=none"]
    trained = result("train", "people.parquet", *options)
    arrow = pa.Table.from_pandas(table)
    kinds = [table, table.astype({"class": "category"}).set_axis(table.index[::-1] * 2), pl.from_pandas(table), arrow]
    for kind in [*kinds, pa.concat_tables([arrow[:700], arrow[700:]])]:
        model = ansps.Classifier(loss="logistic").fit(kind, y)
        assert model.objective_ == pytest.approx(trained["objective"], rel=2e-3)
        assert sorted(model.coef_names_) == ["age", "class=first", "class=second", "class=third", "weight"]
        assert model.score(table[table.columns[::-1]], y) > 0.75
    model.model_.save("m.ansps")
    labels, scores = predictions("m.ansps", "people.parquet")
    assert labels == model.predict(table).tolist() == ansps.load("m.ansps").predict(table).tolist()
    np.testing.assert_allclose(scores, model.decision_function(table), atol=1e-5)


def test_partial_fit_ends_at_the_optimum_of_all_rows_and_takes_new_classes():
    x, y = matrix(3000)
    y = np.array(["10", "9", "b"])[y + (x[:, 0] > 1) * (np.arange(3000) >= 1000) * y]
    y[y == "b"] = "8"
    model = ansps.Classifier(loss="logistic")
    for part in np.array_split(np.arange(3000), 6):
        model.partial_fit(x[part], y[part])
    whole = ansps.Classifier(loss="logistic").fit(x, y)
    assert model.classes_.tolist() == ["10", "8", "9"] and model.score(x, y) > 0.75
    assert model.objective_ == pytest.approx(whole.objective_, rel=2e-3)
    np.testing.assert_allclose(model.decision_function(x), x @ model.coef_.T + model.intercept_, atol=1e-4)
    with pytest.raises(ValueError, match="not a finite"):
        model.partial_fit(np.array([x[0], np.full(8, np.inf)]), y[:2])
    assert model.partial_fit(x[:1], y[:1]).model_.info["rows"] == 3001
    with pytest.raises(ValueError, match="pickled"):
        pickle.loads(pickle.dumps(model)).partial_fit(x, y)


def test_it_works_in_a_pipeline_a_grid_search_and_a_pickle():
    x, y = matrix()
    search = GridSearchCV(
        make_pipeline(StandardScaler(), ansps.Classifier()), {"classifier__l2": [1e3, "auto"]}, n_jobs=2
    )
    again = pickle.loads(pickle.dumps(search.fit(x, y)))
    assert again.best_params_ == {"classifier__l2": "auto"} and again.score(x, y) == search.score(x, y) > 0.85


@pytest.mark.parametrize("classes", [[0, 1], [0.5, 1.5], [False, True], ["no", 'yes, "sure"']])
def test_a_backtest_s_labels_and_classes_keep_their_type(classes):
    table = pa.table({"size": [1, 9] * 50, "label": classes * 50})
    scored = ansps.replay(table, loss="logistic", block=10).predictions
    assert scored.column_names == ["row", "time", "label", "prediction", "score", "probability"]
    assert scored["label"].equals(table["label"]) and scored["prediction"].type == table["label"].type
    assert scored["row"].to_pylist() == list(range(1, 101)) and scored["prediction"][-2:].to_pylist() == classes


def test_auto_forecasts_with_intervals_and_replay_gives_the_command_line_s_figures():
    subprocess.run([Path(sys.executable).with_name("ansps"), "demo", "--table", "sales.csv"], check=True)
    sales = pd.read_csv("sales.csv", parse_dates=["date"]).sort_values("date")[:3000]
    sales.to_parquet("sales.parquet", index=False)
    options = {"auto": True, "key_columns": ["shop"], "horizon": timedelta(days=1), "interval": 0.9}
    replayed = ansps.replay(sales, label_column="sold", loss="squared", block="1d", **options)
    flags = "--auto --key-columns=shop --horizon=1d --interval=0.9 --label-column=sold --loss=squared --block=1d"
    expected = result("replay", "sales.parquet", *flags.split())
    assert replayed["mean_absolute_error"] == pytest.approx(expected["mean_absolute_error"], rel=0.02)
    errors = (replayed.predictions["label"] - replayed.predictions["prediction"]).abs()
    assert errors.mean() == pytest.approx(replayed["mean_absolute_error"]) and "naive" in replayed.plot()

    sales = sales.dropna(subset="sold")
    is_last = sales["date"] == sales["date"].max()
    model = ansps.Regressor(**options).fit(sales[~is_last].drop(columns="sold"), sales["sold"][~is_last])
    last = sales[is_last].drop(columns="sold")
    lower, upper = model.predict_interval(last).T
    assert (lower < model.predict(last)).all() and (model.predict(last) < upper).all()
    assert np.abs(model.predict(last) - sales["sold"][is_last]).mean() < expected["naive_mean_absolute_error"]


def test_a_released_checkpoint_loads():
    model = ansps.load(ROOT / "tests/fixtures/v1/data/checkpoints/latest.ansps")
    assert model.coef_.shape == (len(model.intercept_), len(model.coef_names_)) and len(model.classes_) >= 2
    with pytest.raises(FileNotFoundError):
        ansps.load("absent")
    with pytest.raises(ValueError, match="not an ansps model"):
        ansps.load(ROOT / "README.md")


@pytest.mark.parametrize(
    ("options", "change", "error", "message"),
    [
        ({"l2": -1}, None, ValueError, "for 'l2'"),
        ({"loss": "svm"}, None, ValueError, "'svm' for 'loss': expected one of hinge, squared-hinge"),
        ({"window": [10, 20]}, None, ValueError, "window takes one value"),
        ({"preset": "--paper"}, None, ValueError, "'--paper' for 'preset'"),
        ({"loss": "squared"}, None, ValueError, "regression"),
        ({"auto": "yes"}, None, TypeError, "auto must be"),
        ({"categorical": ["zip"]}, None, ValueError, 'no column "zip"'),
        ({}, lambda table: table.assign(age=[1, "?", *table["age"][2:]]), ValueError, "'age'"),
        ({}, lambda table: table.assign(weight=np.inf), ValueError, 'position 0: feature "weight"'),
        ({}, lambda table: table.assign(more=[[1]] * len(table)), ValueError, "list column"),
        ({}, lambda table: table[1:], ValueError, "inconsistent numbers"),
    ],
)
def test_bad_input_names_its_cause(options, change, error, message):
    table, y = people(50)
    with pytest.raises(error, match=message):
        ansps.Classifier(**options).fit(change(table) if change else table, y)


def test_keywords_mean_what_the_flags_do_and_are_named_as_keywords():
    table, y = people(200)
    table.assign(outcome=y).to_parquet("people.parquet")
    options = {
        "class_weight": {"yes": 2},
        "bound": {"age": (0, np.inf)},
        "fit_intercept": False,
        "window": 150,
        "ignore": "id,weight",
        "cross": ["age*class"],
        "tolerance": 1e-4,
        "seed": np.int64(7),
    }
    flags = "--class-weight=yes=2 --bound=age:0:inf --no-intercept --window=150 --ignore=id --ignore=weight"
    flags += " --cross=age*class --tolerance=1e-4 --seed=7 --label-column=outcome --weight-column=none"
    result("train", "people.parquet", "--model=m", *flags.split())
    roles = {"label_column": "outcome", "weight_column": "none"}
    assert ansps.Classifier(**options).fit(table, y).model_.info["options"] | roles == ansps.load("m").info["options"]

    with pytest.raises(TypeError, match="unexpected argument 'label_colum'"):
        ansps.replay(table, label_colum="age")
    with pytest.raises(TypeError, match="unexpected argument 'block'"):
        ansps.river.Classifier(block=10)
    with pytest.raises(ValueError, match="'soon' for 'label_delay'"):
        ansps.replay(table, label_delay="soon")
    with pytest.raises(ValueError, match=r"^quantile needs loss=quantile"):
        ansps.Regressor(quantile=0.9).fit(table, table["weight"])


def test_a_malformed_matrix_is_an_error_and_an_unsorted_one_is_left_as_it_is():
    unsorted = scipy.sparse.csr_matrix(([1.0, 2.0, 3.0, 1.0], [1, 0, 1, 0], [0, 3, 4]))
    model = ansps.Classifier().fit(unsorted, [0, 1])
    assert unsorted.indices.tolist() == [1, 0, 1, 0] and model.predict(unsorted.toarray()).tolist() == [0, 1]
    for column in (-1, 7):
        broken = scipy.sparse.csr_matrix(np.eye(2))
        broken.indices[0] = column
        with pytest.raises(ValueError, match="malformed"):
            model.fit(broken, [0, 1])


def test_doubts_are_warnings_at_the_caller_s_line():
    table, y = people()
    table.loc[5, "weight"] = 1e12
    with pytest.warns(ansps.DataWarning, match='"weight" has values far') as caught:
        model = ansps.Classifier().fit(table, y)
    assert caught[0].filename == __file__
    with pytest.warns(ansps.DataWarning, match="never seen"):
        model.predict(table.assign(**{"class": "fourth"}))
    with pytest.warns(ConvergenceWarning):
        ansps.Classifier(max_iterations=1, tolerance=1e-12).fit(*matrix())


def test_other_threads_run_during_a_fit_and_ctrl_c_stops_it():
    endless = ansps.Classifier(tolerance=0, max_iterations=10**12, l2=1e-9, preset="paper")
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        endless.fit(*matrix(20_000))
    assert not hasattr(endless, "model_")


def test_a_forked_process_can_fit():
    x, y = matrix()
    ansps.Classifier().fit(x, y)
    with warnings.catch_warnings(action="ignore"):
        child = os.fork()
    if child == 0:
        signal.alarm(60)
        os._exit(int(ansps.Classifier().fit(x, y).score(x, y) < 0.8))
    assert os.waitpid(child, 0)[1] == 0


def test_importing_it_imports_no_other_library():
    script = "import ansps, sys; print({'sklearn', 'pandas', 'river', 'numpy', 'pyarrow'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_the_command_stops_at_ctrl_c():
    command = [Path(sys.executable).with_name("ansps"), "train", "-"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as train:
        time.sleep(1)
        train.send_signal(signal.SIGINT)
        assert train.wait(30) == -signal.SIGINT


@pytest.mark.parametrize(
    "module", ["ansps", "ansps._estimators", "ansps._forecast", "ansps._model", "ansps._replay", "ansps.river"]
)
def test_the_examples_in_the_docstrings_hold(module):
    outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted and not outcome.failed


def test_river_s_learners_need_no_scaler_to_match_its_own():
    def error(data, model, metric):
        return evaluate.progressive_val_score(data, model, metric).get()

    scaled = preprocessing.StandardScaler() | linear_model.LogisticRegression()
    ours = ansps.river.Classifier(l2="auto").clone()
    assert error(datasets.Phishing(), ours, metrics.LogLoss()) < error(datasets.Phishing(), scaled, metrics.LogLoss())
    assert error(datasets.ImageSegments(), ansps.river.Classifier(), metrics.Accuracy()) > 0.85
    assert error(datasets.TrumpApproval(), ansps.river.Regressor(), metrics.MAE()) < 0.7
    with pytest.raises(TypeError, match="'when'"):
        ours.learn_one({"when": timedelta(1)}, True)


def test_a_reference_set_reaches_the_command_line_s_optimum(data):
    x, y = load_svmlight_file(data / "a9a.svm.gz")
    expected = result("train", data / "a9a.svm.gz", "--l2=1e-4", "--no-intercept")
    model = ansps.Classifier(l2=1e-4, fit_intercept=False).fit(x, y)
    assert model.objective_ == pytest.approx(expected["objective"], rel=2e-3) and model.intercept_ == [0]


def numbers_and_signs():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["a", "b"])
    return table, (table["a"] > 0).to_numpy()


@pytest.mark.parametrize("name", ["time", "id", "paid_at"])
def test_a_column_that_is_left_out_for_its_name_is_named(name):
    table, signs = numbers_and_signs()
    with pytest.warns(ansps.DataWarning, match=rf"\['{name}'\] are taken for"):
        ansps.Classifier().fit(table.rename(columns={"a": name}), signs)
    with warnings.catch_warnings(action="error"):
        assert ansps.Classifier(ignore=["b"]).fit(table, signs).score(table[["a"]], signs) > 0.95


@pytest.mark.parametrize(("yes", "no", "stray"), [("Yes", "No", "yes"), ("1", "0", "true"), ("Cat", "Dog", "CAT")])
def test_a_stray_spelling_in_the_first_row_gives_way_to_the_usual_one(yes, no, stray):
    table, signs = numbers_and_signs()
    labels = np.where(signs, yes, no).astype(object)
    labels[signs.argmax()] = stray
    with pytest.warns(ansps.DataWarning, match="are taken for one class"):
        model = ansps.Classifier().fit(table, labels)
    assert set(model.classes_) == {yes, no} and model.score(table, labels) > 0.95


def test_true_and_1_are_one_label():
    table, signs = numbers_and_signs()
    for first, second in [(signs, 1 * signs), (1 * signs, signs)]:
        model = ansps.Classifier(class_weight={0: 1, 1: 2}).fit(table, first).partial_fit(table, second)
        assert model.predict(table).dtype == first.dtype and model.score(table, first) > 0.95


def test_what_would_give_a_wrong_answer_is_refused():
    table, signs = numbers_and_signs()
    with pytest.raises(ValueError, match="sample_weight is NaN"):
        ansps.Classifier().fit(table, signs, sample_weight=np.where(signs, np.nan, 1))
    with pytest.raises(ValueError, match="y has a None"):
        ansps.Classifier().fit(table, pd.Series(["a", None] * 150, dtype="string"))
    for trained, given in [(table, table.to_numpy()), (table.to_numpy(), table)]:
        with pytest.raises(ValueError, match="knows its features by their"):
            ansps.Classifier().fit(trained, signs).model_.predict(given)
