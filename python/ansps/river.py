"""Learners for River, which take a row at a time.

A row is a dict. A number is a feature, a text is a category, and a key that is absent, None or NaN counts as 0.
The keyword arguments are the flags of `ansps serve`, as for `ansps.Classifier`.

>>> import ansps.river
>>> from river import datasets, evaluate, metrics
>>> accuracy = evaluate.progressive_val_score(datasets.Phishing(), ansps.river.Classifier(), metrics.Accuracy())
>>> accuracy.get() > 0.87
True
"""

import math
from collections.abc import Mapping
from typing import Any

from river import base

from . import _core
from ._model import Model
from ._options import new_learner
from ._warnings import warn

# Asking for new warnings after every row would add to each row's cost.
_ROWS_BETWEEN_WARNINGS = 256


def _values(x: Mapping[Any, Any]) -> list[tuple[str, float]]:
    values = []
    for name, value in x.items():
        if isinstance(value, str):
            values.append((f"{name}={value}", 1.0))
        elif value is not None:
            try:
                number = float(value)
            except (TypeError, ValueError):
                raise TypeError(f"the feature {name!r} is a {type(value).__name__}, and no number or text") from None
            if not math.isnan(number):
                values.append((str(name), number))
    return values


class _Stream:
    def _start(self, options: dict[str, Any]) -> None:
        if options.get("auto"):
            raise ValueError("auto needs tables; use ansps.Classifier or ansps.Regressor with partial_fit")
        self._learner = new_learner(options)
        self._rows = 0
        self._messages: set[str] = set()

    def __getstate__(self) -> None:
        raise TypeError("a learner holds all its rows, and cannot be copied; use clone(), or pickle its model_")

    def _learn(self, x: Mapping[Any, Any], label: str, weight: float) -> None:
        self._learner.learn_one(_values(x), label, weight)
        self._rows += 1
        if self._rows % _ROWS_BETWEEN_WARNINGS == 0:
            new = set(self._learner.warnings()) - self._messages
            self._messages |= new
            warn(new)

    @property
    def model_(self) -> Model:
        """The model as it stands, to save or to export."""
        return Model(self._learner.model())


class Classifier(_Stream, base.Classifier):
    """Classes may come at any time. It keeps every row, and follows the optimum of them all."""

    def __init__(self, loss: str = "logistic", **options: Any) -> None:
        self.loss = loss
        self.options = options
        self._start({"loss": loss, **options})
        self._labels: dict[str, Any] = {}

    @property
    def _multiclass(self) -> bool:
        return True

    def learn_one(self, x: Mapping[Any, Any], y: Any, w: float = 1.0) -> None:
        if y is None:
            raise ValueError("y is None; leave out the rows that have no label")
        text = _core.Model.spell(str(y))
        self._learn(x, text, w)
        self._labels.setdefault(text, y)

    def _scores(self, x: Mapping[Any, Any]) -> dict[Any, float]:
        classes = [self._labels.get(text, text) for text in self._learner.classes()]
        scores = self._learner.score_one(_values(x))
        if len(scores) == 1:
            scores = [-scores[0], scores[0]]
        return dict(zip(classes, scores, strict=False))

    def predict_one(self, x: Mapping[Any, Any], **_: Any) -> Any:
        """None before the first row."""
        scores = self._scores(x)
        return max(scores, key=scores.__getitem__, default=None)

    def predict_proba_one(self, x: Mapping[Any, Any], **_: Any) -> dict[Any, float]:
        """It needs the logistic loss."""
        if self.loss != "logistic":
            raise NotImplementedError("probabilities need the logistic loss")
        # A score is held within what a float's exponential can take.
        shares = {label: 1 / (1 + math.exp(min(-score, 700))) for label, score in self._scores(x).items()}
        total = sum(shares.values())
        return {label: share / total for label, share in shares.items()}


class Regressor(_Stream, base.Regressor):
    """It keeps every row, and follows the optimum of them all."""

    def __init__(self, loss: str = "squared", **options: Any) -> None:
        self.loss = loss
        self.options = options
        self._start({"loss": loss, "task": "regression", **options})

    def learn_one(self, x: Mapping[Any, Any], y: Any, w: float = 1.0) -> None:
        self._learn(x, repr(float(y)), w)

    def predict_one(self, x: Mapping[Any, Any]) -> float:
        return self._learner.score_one(_values(x))[0]
