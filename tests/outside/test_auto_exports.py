"""Exports of models that make features, scored outside and compared with `ansps predict`."""

import json
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from support import ansps, code_blocks, predictions

SERIES = ["--auto", "--time-column=time", "--key-columns=shop", "--horizon=1d"]
AMOUNTS = ["--task=regression", "--interval=0.8"]
# The number of classes, the rows to train on, and the options.
CASES = {
    "regression": (None, 600, SERIES + AMOUNTS),
    "binary": (2, 400, [*SERIES, "--loss=logistic"]),
    "three classes": (3, 300, [*SERIES, "--loss=logistic"]),
    "no time": (None, 300, ["--auto", "--ignore=time", "--cross=price*town", *AMOUNTS]),
    "before any forest": (None, 6, [*SERIES, "--task=regression"]),
}


def score_forest(forest, row):
    total = forest["constant"]
    for tree in forest["trees"]:
        node = tree[0]
        while "leaf" not in node:
            value = row[node["input"]]
            if "one_of" in node:
                goes_left = value in node["one_of"]
            else:
                goes_left = node["gaps_left"] if np.isnan(value) else value <= node["at_most"]
            node = tree[node["left" if goes_left else "right"]]
        total += node["leaf"]
    return total


def features_of_part(part, row):
    offsets = [0 if view["offset"] is None else row[view["offset"]] for view in part["views"]]
    scales = [1 if view["scale"] is None else row[view["scale"]] for view in part["views"]]
    views = np.array([score_forest(view["forest"], row) for view in part["views"]]) * scales + offsets
    views[np.isnan(views)] = views[part["fallback"]]
    mean = views.mean()
    expectation = mean if part["class"] is None else 1 / (1 + np.exp(-mean))
    for name, feature in part["features"].items():
        match feature["formula"]:
            case "mean":
                yield name, mean
            case "view-less-mean":
                yield name, views[feature["view"]] - mean
            case "input-less-expectation":
                yield name, np.nan_to_num(row[feature["input"]] - expectation)
            case "spread":
                yield name, max(score_forest(part["spread"]["forest"], row), part["spread"]["least"])


def score_json(model, row):
    """The scores of one row of inputs, and the ends of any interval."""
    auto = model["auto"]
    features = {auto["inputs"][at]: row[at] for at in auto["feature_inputs"]}
    for category in auto["category_inputs"]:
        if not np.isnan(place := row[category["input"]]):
            features[category["features"][int(place)]] = 1
    for part in auto["parts"]:
        features.update(features_of_part(part, row))
    scores = model["intercept"] + sum(np.array(model["weights"][name]) * value for name, value in features.items())
    if band := model.get("band"):
        spread = features.get("auto:spread", band["usual_spread"])
        return scores, scores + band["below"] * spread, scores + band["above"] * spread
    return (scores,)


def write_tables(classes, rows):
    """Forty shops' days, with gaps. The rows to score have a new shop, a new town, an absurd price and no time too."""
    random = np.random.default_rng(0)
    count = rows + 80
    day, shop = np.divmod(np.arange(count), 40)
    town = random.integers(0, 12, count)
    price = random.gamma(4, 1, count)
    label = 1000 + 5 * (shop % 7) + 9 * (town % 3) + day - 3 * price + random.normal(0, 1 + shop % 3)
    frame = pd.DataFrame(
        {
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D"),
            "shop": shop,
            "town": pd.Series([f"t,{at}" for at in town]).mask(random.random(count) < 0.05),
            "price": np.where(random.random(count) < 0.1, np.nan, price),
            "label": pd.qcut(label, classes, labels=list("abc")[:classes]) if classes else label,
        }
    )
    frame[:rows].to_parquet("train.parquet")
    for back, (column, value) in enumerate([("shop", 99), ("town", "new"), ("price", 1e9), ("time", pd.NaT)], 1):
        frame.loc[count - back, column] = value
    frame.loc[count - 5, "time"] = pd.Timestamp("2001-01-01")
    frame.tail(120).drop(columns="label").to_parquet("new.parquet")
    return frame.tail(120)


def run_onnx(x):
    onnx.checker.check_model("model.onnx", full_check=True)
    session = onnxruntime.InferenceSession("model.onnx")
    return dict(zip([output.name for output in session.get_outputs()], session.run(None, {"X": x}), strict=True))


def metadata(key):
    return next(json.loads(entry.value) for entry in onnx.load("model.onnx").metadata_props if entry.key == key)


@pytest.mark.parametrize("case", CASES)
def test_forests_score_the_same_from_onnx_and_json(case):
    classes, rows, options = CASES[case]
    frame = write_tables(classes, rows)
    ansps("train", "train.parquet", "--model", "m", *options)
    for kind in ("json", "onnx"):
        ansps("export", "--model", "m", "--output", f"model.{kind}")
    Path("inputs.csv").write_text(ansps("predict", "--model", "m", "--inputs", "new.parquet").stdout)
    model = json.loads(Path("model.json").read_text())
    names = list(pd.read_csv("inputs.csv"))
    assert names == model["auto"]["inputs"] == metadata("inputs")
    labels, scores, *others = predictions("m", "new.parquet", *["--probability"] * bool(classes))

    scope = {}
    exec(code_blocks("docs/export.md", "python")[-1], scope)
    outputs = run_onnx(scope["inputs"])
    from_json = np.array([score_json(model, row) for row in scope["inputs"].astype(float)]).reshape(len(scores), -1)
    close = {"rtol": 1e-6, "atol": 2e-5}
    np.testing.assert_allclose(scope["scores"].max(axis=1), scores, **close)
    if classes:
        np.testing.assert_allclose(from_json, outputs["scores"], **close)
        assert list(outputs["label"]) == labels
        table = outputs["probabilities"]
        np.testing.assert_allclose(table[:, 1] if classes == 2 else table.max(axis=1), others[0], **close)
    else:
        np.testing.assert_allclose(from_json.T, [scores, *others], **close)
    if "--interval=0.8" in options:
        np.testing.assert_allclose([outputs["lower"][:, 0], outputs["upper"][:, 0]], others, **close)
        assert np.ptp(outputs["upper"] - outputs["lower"]) > 0.1
    if case != "before any forest":
        assert '"one_of"' in Path("model.json").read_text()
        codes = frame["town"].map(model["auto"]["codes"]["auto:column town"])
        np.testing.assert_array_equal(scope["inputs"][:, names.index("auto:column town")], codes)


def test_rearranged_columns_and_their_interval_score_the_same():
    frame = write_tables(None, 300)
    options = ["--categorical=shop", "--cross=price*shop", "--ignore=time,town", *AMOUNTS]
    ansps("train", "train.parquet", "--model", "m", *options)
    ansps("export", "--model", "m", "--output", "model.onnx")
    rows = [
        {"price": row.price, f"shop={row.shop}": 1, f"price*shop[{row.shop}]": np.nan_to_num(row.price)}
        for row in frame.itertuples()
    ]
    features = metadata("features")
    outputs = run_onnx(np.array([[row.get(name, 0) for name in features] for row in rows], np.float32))
    found = [outputs[name][:, 0] for name in ("scores", "lower", "upper")]
    np.testing.assert_allclose(found, predictions("m", "new.parquet")[1:], rtol=1e-6)
