"""A trained model, wherever it was trained."""

import json
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._data import arrow_table, has_columns, rows_of
from ._warnings import warn

Numbers = NDArray[np.float64]


def probabilities(scores: Numbers) -> Numbers:
    """From one column of scores, or one for each class."""
    logits = np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores
    # In logarithms, so that classes which are all unlikely still share the whole.
    logs = -np.logaddexp(0, -logits)
    shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    return shares / shares.sum(axis=1, keepdims=True)


def winners(scores: Numbers) -> NDArray[np.intp]:
    return (scores[:, 0] > 0).astype(np.intp) if scores.shape[1] == 1 else scores.argmax(axis=1)


class Model:
    """What `load` and `Client.model` return, and what an estimator has as `model_`.

    It scores tables by their columns' names, and matrices by their columns' positions, counted from 0.
    """

    def __init__(self, core: _core.Model) -> None:
        self._core = core

    def __reduce__(self) -> tuple[Any, ...]:
        return from_bytes, (self._core.to_bytes(),)

    def __repr__(self) -> str:
        return f"<ansps.Model: {self.info['task']}, {self.info['options']['loss']} loss, {self.info['rows']} rows>"

    @cached_property
    def info(self) -> dict[str, Any]:
        """Its task, options, rows, objective, gap and validation."""
        return json.loads(self._core.info())

    @property
    def classes_(self) -> NDArray[Any]:
        """Empty in regression."""
        classes = self.info["classes"]
        if classes and set(classes) <= {"false", "true"}:
            return np.array([name == "true" for name in classes])
        return np.array(classes, dtype=object if len({isinstance(name, str) for name in classes}) > 1 else None)

    @property
    def gap_(self) -> float | None:
        """The proven relative distance from the optimum. Of a blend, as under `auto`, it is its first candidate's."""
        return self.info["gap"]

    @property
    def intercept_(self) -> Numbers:
        """One number or, with more than two classes, one for each."""
        return np.array(self._core.intercepts())

    @cached_property
    def _weights(self) -> tuple[list[str], Numbers]:
        names, weights = self._core.weights()
        return names, weights.reshape(len(names), len(self.intercept_)).T

    @property
    def coef_names_(self) -> list[str]:
        """The features. A category is `column=value`."""
        return self._weights[0]

    @property
    def coef_(self) -> Numbers:
        """A row for each of `intercept_`, and a column for each of `coef_names_`."""
        return self._weights[1]

    @cached_property
    def _is_by_position(self) -> bool | None:
        """None for a model with features of both kinds, or of neither."""
        kinds = {name.isdigit() for name in self.coef_names_}
        return kinds.pop() if len(kinds) == 1 and not self.info["options"].get("auto") else None

    def _scores(self, data: Any) -> tuple[Numbers, Numbers]:
        if self._is_by_position is False and not has_columns(data):
            raise ValueError("the model knows its features by their names, so it needs a table and not a matrix")
        if self._is_by_position and has_columns(data):
            data = arrow_table(data)
            if not any(field.name.isdigit() or field.type.num_fields for field in data.schema):
                raise ValueError("the model knows its features by their positions, so it needs a matrix")
        scores, ends, messages = self._core.scores(rows_of(data))
        warn(messages)
        return scores.reshape(-1, len(self.intercept_)), ends.reshape(-1, 2)

    def decision_function(self, data: Any) -> Numbers:
        """A score for each row or, with more than two classes, for each row and class."""
        scores, _ = self._scores(data)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, data: Any) -> NDArray[Any]:
        """A class or an amount for each row."""
        scores, _ = self._scores(data)
        if self.info["task"] == "regression":
            return scores[:, 0]
        if not len(self.classes_):
            raise ValueError("the model has not learned any class yet")
        return self.classes_[np.minimum(winners(scores), len(self.classes_) - 1)]

    def predict_proba(self, data: Any) -> Numbers:
        """A column for each of `classes_`. It needs the logistic loss."""
        if self.info["options"]["loss"] != "logistic":
            raise ValueError(f"probabilities need the logistic loss, and this model has {self.info['options']['loss']}")
        return probabilities(self._scores(data)[0])

    def predict_interval(self, data: Any) -> Numbers:
        """The lower and the upper end for each row. It needs a model that was trained with `interval`."""
        scores, ends = self._scores(data)
        if len(ends) != len(scores):
            raise ValueError("the model has no intervals; train it with interval=0.9, on ten rows or more")
        return ends

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the file that `load` and `ansps predict` read."""
        self._core.save(path)

    def export(self, format: str = "json") -> bytes:
        """As json, onnx, onnx-sparse, parquet or liblinear."""
        return self._core.export(format)


def from_bytes(content: bytes) -> Model:
    return Model(_core.Model.from_bytes(content))


def load(path: str | PathLike[str]) -> Model:
    """Opens a daemon's checkpoint, or a model that `ansps train` or `Model.save` wrote.

    >>> import ansps
    >>> ansps.Regressor(l2=0).fit([[0.0], [1.0], [2.0]], [1.0, 3.0, 5.0]).model_.save("m.ansps")
    >>> ansps.load("m.ansps").predict([[1.5]]).round(1).tolist()
    [4.0]
    """
    return Model(_core.Model.load(path))
