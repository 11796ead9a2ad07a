"""The scikit-learn estimators. Their parameters are the flags of `ansps train`, and None is a flag's default."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets

from ._base import Estimator
from ._labels import in_type_of, labels_of, match_classes, spelled
from ._model import Numbers, probabilities, winners

Names = str | Sequence[str]
Duration = str | timedelta
ClassifierType = TypeVar("ClassifierType", bound="Classifier")
RegressorType = TypeVar("RegressorType", bound="Regressor")


class Classifier(ClassifierMixin, Estimator):
    """A linear classifier, trained to a proven distance from its optimum.

    It takes arrays, sparse matrices, and pandas, Polars and Arrow tables with their texts, categories and nulls.
    `auto=True` makes features from a table, forests among them. More than two classes are each fitted against the rest.

    >>> import ansps, pandas as pd
    >>> people = pd.DataFrame({"age": [22, 61, None, 58], "city": ["Oslo", "Lima", "Oslo", "Lima"]})
    >>> model = ansps.Classifier(loss="logistic").fit(people, ["no", "yes", "no", "yes"])
    >>> model.predict(people).tolist()
    ['no', 'yes', 'no', 'yes']
    >>> model.coef_names_
    ['age', 'city=Oslo', 'city=Lima']
    """

    def __init__(
        self,
        *,
        loss: str = "hinge",
        class_weight: Mapping[Any, float] | str | None = None,
        l2: float | str | None = None,
        fit_intercept: bool = True,
        constraint: str | None = None,
        bound: Mapping[str | int, tuple[float, float]] | None = None,
        window: int | Duration | None = None,
        auto: bool = False,
        time_column: Names | None = None,
        time_format: str | None = None,
        key_columns: Names | None = None,
        horizon: Duration | None = None,
        categorical: Names | None = None,
        ignore: Names | None = None,
        cross: Names | None = None,
        feature_columns: Names | None = None,
        tolerance: float | None = None,
        max_iterations: int | None = None,
        max_features: int | None = None,
        max_memory: int | str | None = None,
        preset: str | None = None,
        sampling: str | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        self.loss = loss
        self.class_weight = class_weight
        self.l2 = l2
        self.fit_intercept = fit_intercept
        self.constraint = constraint
        self.bound = bound
        self.window = window
        self.auto = auto
        self.time_column = time_column
        self.time_format = time_format
        self.key_columns = key_columns
        self.horizon = horizon
        self.categorical = categorical
        self.ignore = ignore
        self.cross = cross
        self.feature_columns = feature_columns
        self.tolerance = tolerance
        self.max_iterations = max_iterations
        self.max_features = max_features
        self.max_memory = max_memory
        self.preset = preset
        self.sampling = sampling
        self.seed = seed
        self.threads = threads

    def fit(self: ClassifierType, X: Any, y: Any, sample_weight: Any = None) -> ClassifierType:
        """Starts over on these rows, and keeps them for `partial_fit`."""
        self._forget_fit()
        return self.partial_fit(X, y, sample_weight=sample_weight)

    def partial_fit(
        self: ClassifierType, X: Any, y: Any, classes: Any = None, sample_weight: Any = None
    ) -> ClassifierType:
        """Adds rows. Afterwards the model is the optimum of all rows so far, at the cost of a warm start.

        New classes may come at any time, unless the first call has named all the `classes`.
        """
        is_first = not hasattr(self, "model_")
        labels = labels_of(y) if is_first else in_type_of(labels_of(y), self.classes_)
        # Sorting is most of the checks' cost, so they see only the distinct labels and a few rows.
        seen = np.unique(labels)
        check_classification_targets(np.concatenate([labels[:1000], seen]))
        if is_first:
            self._are_classes_named = classes is not None
            known = seen if classes is None else np.unique(classes)
        else:
            known = self.classes_ if self._are_classes_named else np.union1d(self.classes_, seen)
        if unknown := [label for label in seen.tolist() if label not in known.tolist()]:
            raise ValueError(f"y has the labels {unknown}, which are not among the classes {known.tolist()}")
        if len(known) == 1:
            raise ValueError(f"y has only one class, {known.tolist()[0]!r}; name the others in partial_fit's classes")
        texts = spelled(known)
        is_fixed = self._are_classes_named and not any("," in text for text in texts)
        options: dict[str, Any] = {
            "task": "multiclass" if len(known) > 2 else None,
            "classes": texts if is_fixed else None,
        }
        if known.dtype == bool and isinstance(self.class_weight, Mapping):
            options["class_weight"] = {{0: False, 1: True}.get(key, key): it for key, it in self.class_weight.items()}
        if labels.dtype.kind in "iuf":
            self._learn(X, labels, None, sample_weight, **options)
        else:
            self._learn(X, np.searchsorted(known, labels).astype(np.float64), texts, sample_weight, **options)
        preferred = labels if is_first else self.classes_
        self.classes_: NDArray[Any]
        self.classes_, self._order = match_classes(known, self.model_._core.classes(), preferred)
        return self

    def _in_order(self, by_head: Numbers) -> Numbers:
        """From a column for each of the model's linear functions to the order of `classes_`."""
        if by_head.shape[1] > 1:
            return by_head[:, self._order]
        return by_head if self._order[0] == 0 else -by_head

    def _scores(self, X: Any) -> Numbers:
        return self._in_order(self._fitted()._scores(self._checked(X, reset=False))[0])

    def decision_function(self, X: Any) -> Numbers:
        """A score for each row or, with more than two classes, for each row and class."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        chosen = winners(self._scores(X))
        return self.classes_[chosen]

    @available_if(lambda self: self.loss == "logistic")
    def predict_proba(self, X: Any) -> Numbers:
        """A column for each of `classes_`. Only the logistic loss gives it."""
        return probabilities(self._scores(X))

    @property
    def coef_(self) -> Numbers:
        """One row or, with more than two classes, one for each. Its columns are `coef_names_`."""
        weights = self._coefficients()
        return self._in_order(weights.T).T

    @property
    def intercept_(self) -> Numbers:
        return self._in_order(self._fitted().intercept_[np.newaxis])[0]


class Regressor(RegressorMixin, Estimator):
    """A linear regression, trained to a proven distance from its optimum.

    It takes what `Classifier` does. With `auto=True` and a column of times it forecasts, from the calendar, the label's
    history and forests. `interval=0.9` gives each prediction a band that should hold that share of the labels.

    >>> import ansps, numpy as np
    >>> x = np.arange(200.0).reshape(-1, 1) % 10
    >>> model = ansps.Regressor(interval=0.9).fit(x, 3 * x[:, 0] + np.cos(np.arange(200)))
    >>> model.coef_.round().tolist()
    [3.0]
    >>> ((lower, upper),) = model.predict_interval([[5.0]])
    >>> bool(13 < lower < 15 < upper < 17)
    True
    """

    def __init__(
        self,
        *,
        loss: str = "squared",
        huber_delta: float | None = None,
        quantile: float | None = None,
        interval: float | None = None,
        l2: float | str | None = None,
        fit_intercept: bool = True,
        constraint: str | None = None,
        bound: Mapping[str | int, tuple[float, float]] | None = None,
        window: int | Duration | None = None,
        auto: bool = False,
        time_column: Names | None = None,
        time_format: str | None = None,
        key_columns: Names | None = None,
        horizon: Duration | None = None,
        categorical: Names | None = None,
        ignore: Names | None = None,
        cross: Names | None = None,
        feature_columns: Names | None = None,
        tolerance: float | None = None,
        max_iterations: int | None = None,
        max_features: int | None = None,
        max_memory: int | str | None = None,
        preset: str | None = None,
        sampling: str | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        self.loss = loss
        self.huber_delta = huber_delta
        self.quantile = quantile
        self.interval = interval
        self.l2 = l2
        self.fit_intercept = fit_intercept
        self.constraint = constraint
        self.bound = bound
        self.window = window
        self.auto = auto
        self.time_column = time_column
        self.time_format = time_format
        self.key_columns = key_columns
        self.horizon = horizon
        self.categorical = categorical
        self.ignore = ignore
        self.cross = cross
        self.feature_columns = feature_columns
        self.tolerance = tolerance
        self.max_iterations = max_iterations
        self.max_features = max_features
        self.max_memory = max_memory
        self.preset = preset
        self.sampling = sampling
        self.seed = seed
        self.threads = threads

    def fit(self: RegressorType, X: Any, y: Any, sample_weight: Any = None) -> RegressorType:
        """Starts over on these rows, and keeps them for `partial_fit`."""
        self._forget_fit()
        return self.partial_fit(X, y, sample_weight)

    def partial_fit(self: RegressorType, X: Any, y: Any, sample_weight: Any = None) -> RegressorType:
        """Adds rows. Afterwards the model is the optimum of all rows so far, at the cost of a warm start."""
        try:
            labels = labels_of(y).astype(np.float64)
        except ValueError as error:
            raise ValueError(f"y must hold numbers: {error}") from None
        self._learn(X, labels, None, sample_weight, task="regression")
        return self

    def predict(self, X: Any) -> Numbers:
        return self._fitted().predict(self._checked(X, reset=False))

    @available_if(lambda self: self.interval is not None)
    def predict_interval(self, X: Any) -> Numbers:
        """The lower and the upper end for each row."""
        return self._fitted().predict_interval(self._checked(X, reset=False))

    @property
    def coef_(self) -> Numbers:
        """One weight for each of `coef_names_`."""
        return self._coefficients()[0]

    @property
    def intercept_(self) -> float:
        return float(self._fitted().intercept_[0])
