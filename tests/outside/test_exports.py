"""Each export, read by its real consumer and compared with `ansps predict`."""

import json
import subprocess
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file, load_breast_cancer, load_diabetes, load_wine
from support import ansps, code_blocks, predictions

# Their columns are unscaled, so `--l2 auto` rescales inside.
CASES = {
    "hinge": (load_breast_cancer, []),
    "logistic": (load_breast_cancer, ["--loss=logistic"]),
    "positive first": (load_breast_cancer, ["--positive=0", "--loss=squared-hinge", "--no-intercept"]),
    "two heads": (load_breast_cancer, ["--task=multiclass"]),
    "three classes": (load_wine, ["--loss=logistic"]),
    "regression": (load_diabetes, ["--loss=huber"]),
}


def export(kind, output):
    ansps("export", "--model", "m", "--format", kind, "--output", output)


@pytest.fixture(params=CASES)
def trained(request):
    """The rows, whose ids are 2, 4, 6 and so on, and the model's options."""
    load, options = CASES[request.param]
    narrow, y = load(return_X_y=True)
    x = np.zeros((len(y), 2 * narrow.shape[1] + 1), "float32")
    x[:, 2::2] = narrow
    dump_svmlight_file(x, y, "rows.svm")
    ansps("train", "rows.svm", "--model", "m", *options)
    return x, options


def test_liblinear_predicts_the_same(trained):
    export("liblinear", "model.txt")
    subprocess.run(["liblinear-predict", "rows.svm", "model.txt", "out.txt"], check=True)
    labels, _ = predictions("m", "rows.svm")
    assert len(set(labels)) > 1
    np.testing.assert_allclose(np.loadtxt("out.txt"), np.array(labels, float), rtol=1e-5)


@pytest.mark.parametrize("kind", ["onnx", "onnx-sparse"])
def test_onnxruntime_predicts_the_same(trained, kind):
    x, options = trained
    export(kind, "model.onnx")
    onnx.checker.check_model("model.onnx", full_check=True)
    session = onnxruntime.InferenceSession("model.onnx")
    with_unseen = {
        "indices": np.tile([*range(x.shape[1]), 10**12], (len(x), 1)),
        "values": np.pad(x, ((0, 0), (0, 1)), constant_values=5),
    }
    outputs = dict(
        zip(
            [output.name for output in session.get_outputs()],
            session.run(None, {"X": x} if kind == "onnx" else with_unseen),
            strict=True,
        )
    )
    is_logistic = "--loss=logistic" in options
    labels, scores, *chances = predictions("m", "rows.svm", *["--probability"] * is_logistic)
    np.testing.assert_allclose(outputs["scores"].max(axis=1), scores, rtol=1e-5, atol=1e-5)
    if "--loss=huber" not in options:
        assert list(map(str, outputs["label"])) == labels
    if is_logistic:
        table = outputs["probabilities"]
        np.testing.assert_allclose(table[:, 1] if table.shape[1] == 2 else table.max(axis=1), chances[0], atol=1e-5)


def test_a_wide_model_takes_indices_and_values():
    Path("rows.svm").write_text("1 5:1 900000:2\n0 7:1\n")
    ansps("train", "rows.svm", "--model", "m")
    export("onnx", "model.onnx")
    inputs = {"indices": np.array([[5, 900000], [7, 0]]), "values": np.array([[1, 2], [1, 0]], "float32")}
    (scores,) = onnxruntime.InferenceSession("model.onnx").run(["scores"], inputs)
    np.testing.assert_allclose(scores[:, 0], predictions("m", "rows.svm")[1], rtol=1e-6)


@pytest.mark.parametrize("classes", [["no", "yes"], ["low", "mid", "top"]])
def test_the_documented_python_predicts_the_same(classes):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"age": random.integers(18, 90, 600), "city": random.choice(["Oslo", "Rome", "Lima"], 600)})
    score = frame["age"] + 30 * (frame["city"] == "Oslo") + random.normal(0, 5, 600)
    frame.assign(label=pd.qcut(score, len(classes), labels=classes)).to_parquet("rows.parquet")
    ansps("train", "rows.parquet", "--model", "m", "--loss", "logistic")
    for kind in ("json", "parquet", "onnx"):
        export(kind, f"model.{kind}")
    labels, scores = predictions("m", "rows.parquet")

    from_json, from_parquet, with_onnx, _ = code_blocks("docs/export.md", "python")
    scope = {}
    exec(from_json, scope)
    records = frame.to_dict("records")
    assert list(scope["classifier"].predict(records)) == labels
    np.testing.assert_allclose(
        scope["classifier"].decision_function(records).reshape(600, -1).max(axis=1), scores, atol=1e-5
    )
    expected = json.loads(Path("model.json").read_text())
    exec(from_parquet, scope)
    assert scope["model"]["weights"] == {
        name: list(np.atleast_1d(weight)) for name, weight in expected["weights"].items()
    }
    assert scope["model"]["intercept"] == list(np.atleast_1d(expected["intercept"]))
    exec(with_onnx, scope)
    assert list(scope["label"]) == list(scope["classifier"].predict([{"age": 31, "city": "Oslo"}]))
    assert "no feature names" in ansps("export", "--model", "m", "--format", "liblinear", check=False).stderr


@pytest.mark.parametrize("kind", ["onnx", "onnx-sparse", "json", "parquet"])
def test_nulls_and_outliers_score_the_same(kind):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"pressure": random.normal(1013, 6, 500), "wind": random.gamma(2, 2, 500)}, dtype="float32")
    frame.assign(label=2 * frame.pressure + frame.wind).to_parquet("train.parquet")
    ansps("train", "train.parquet", "--task=regression", "--model", "m")
    rows = pd.DataFrame([[1020, 3], [np.nan, 3], [-9999, np.nan], [0, 0], [1000, 1e9]], None, frame.columns, "float32")
    rows.to_parquet("test.parquet")
    export(kind, "model")
    x = rows.to_numpy()
    if kind.startswith("onnx"):
        # The last entry pads the row.
        sparse = {"indices": np.tile([0, 1, 0], (len(x), 1)), "values": np.pad(x, ((0, 0), (0, 1)))}
        scores = onnxruntime.InferenceSession("model").run(["scores"], {"X": x} if kind == "onnx" else sparse)[0][:, 0]
    elif kind == "json":
        model = json.loads(Path("model").read_text())
        weights, fills, ranges = (
            np.array([model[key][name] for name in rows]) for key in ("weights", "fills", "ranges")
        )
        scores = model["intercept"] + np.where((ranges[:, 0] <= x) & (x <= ranges[:, 1]), x, fills) @ weights
    else:
        table = pd.read_parquet("model")
        weights, fills, low, high = table[1:][["weight", "fill", "low", "high"]].to_numpy().T
        scores = table.weight[0] + np.where((low <= x) & (x <= high), x, fills) @ weights
    np.testing.assert_allclose(scores, predictions("m", "test.parquet")[1], rtol=1e-6)
    assert np.all(abs(scores - 2030) < 40)
