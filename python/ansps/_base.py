"""What the two scikit-learn estimators share: checking their input, and keeping a learner between fits."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _core
from ._data import arrow_table, has_columns, rows_of
from ._model import Model, Numbers
from ._options import new_learner, thread_count
from ._warnings import warn

# The extension puts the labels and the weights beside a table under these names, so none of its own columns is taken
# for either.
_ROLES = {"label_column": "@label", "weight_column": "@weight"}


class Estimator(BaseEstimator):
    model_: Model
    n_features_in_: int
    threads: int | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the model, and none of the rows."""
        return {name: value for name, value in super().__getstate__().items() if name != "_learner"}

    def _forget_fit(self) -> None:
        for name in ("model_", "classes_", "feature_names_in_", "_learner"):
            if hasattr(self, name):
                delattr(self, name)

    def _checked(self, data: Any, reset: bool) -> Any:
        """A table's columns are found by their names, so they may come in any order."""
        has_names = has_columns(data)
        if not reset and has_names != self._takes_tables:
            data = self._as_in_training(data)
            has_names = self._takes_tables
        if reset:
            self._takes_tables: bool = has_names
        if not has_names:
            checks = {"accept_sparse": "csr", "dtype": [np.float64, np.float32], "ensure_all_finite": False}
            return validate_data(self, data, reset=reset, **checks)
        table = arrow_table(data)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        names = [name for name in table.column_names if name not in index]
        if reset:
            self.feature_names_in_ = np.array(names, dtype=object)
            self.n_features_in_ = len(names)
        elif missing := sorted(set(self.feature_names_in_) - set(table.column_names) - self._named_in("ignore")):
            raise ValueError(f"the table lacks the columns {missing}, which fit was given; pass them, if only as nulls")
        return table

    def _named_in(self, *parameters: str) -> set[str]:
        """The columns that these parameters name."""
        values = [getattr(self, parameter) for parameter in parameters]
        lists = [[value] if isinstance(value, str) else value for value in values if value is not None]
        return {name for names in lists for text in names for name in [text, *text.split(",")]}

    def _warn_of_unused(self, table: Any) -> None:
        """A name such as `id` or `time` keeps a column out of the model, which nobody expects of an estimator."""
        import pyarrow as pa

        kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_duration)
        used = set(self.model_.coef_names_) | self._named_in("ignore", "categorical", "key_columns")
        time = self.model_.info["options"]["time_column"]
        used |= self._named_in("time_column") if time != "none" else set()
        unused = [
            name
            for name in self.feature_names_in_
            if any(is_kind(table[name].type) for is_kind in kinds) and table[name].null_count < len(table)
            if name not in used and not any(other.startswith(f"{name}=") for other in used)
        ]
        if unused and not self._named_in("feature_columns"):
            advice = "to use them, name them in feature_columns with the others, or rename them"
            warn([f"the columns {unused} are taken for row numbers or times, and have no weight; {advice}"])

    def _as_in_training(self, data: Any) -> Any:
        """Goes by the columns' order, as scikit-learn does."""
        if not self._takes_tables:
            return data
        columns = np.asarray(data.toarray() if hasattr(data, "toarray") else data)
        if columns.shape[1:] != (self.n_features_in_,):
            raise ValueError(f"X has the shape {columns.shape}, and fit was given {self.n_features_in_} named columns")
        warn(
            [f"X does not have valid feature names, but {type(self).__name__} was fitted with feature names"],
            UserWarning,
        )
        return {name: column.tolist() for name, column in zip(self.feature_names_in_, columns.T, strict=True)}

    def _learn(self, data: Any, labels: Numbers, names: list[str] | None, weights: Any, **options: Any) -> None:
        """Adds rows to those that there are. `options` count only at the first rows."""
        is_first = not hasattr(self, "model_")
        if not is_first and not hasattr(self, "_learner"):
            raise ValueError(
                "this estimator was pickled or copied, which keeps its model and not its rows; fit it again"
            )
        if not is_first and repr(self.get_params()) != self._fitted_params:
            raise ValueError("the parameters have changed since the first rows; fit starts over with the new ones")
        data = self._checked(data, reset=is_first)
        if data.shape[0] != len(labels):
            raise ValueError(
                f"Found input variables with inconsistent numbers of samples: {[data.shape[0], len(labels)]}"
            )
        targets = (np.ascontiguousarray(labels, np.float64), names, _checked_weights(weights, len(labels), is_first))
        if is_first:
            parameters = self.get_params()
            if not parameters["auto"] and (parameters["key_columns"] or parameters["horizon"]):
                warn(["key_columns and horizon have no effect without auto=True"])
            self._fitted_params: str = repr(parameters)
            self._learner: _core.Learner = new_learner({**parameters, "threads": None, **_ROLES, **options})
        known = self._learner.warnings()
        self._learner.fit(rows_of(data), targets, thread_count(self.threads))
        self.model_ = Model(self._learner.model())
        warn(message for message in self._learner.warnings() if message not in known)
        if is_first and self._takes_tables:
            self._warn_of_unused(data)
        if self.model_.info["status"] == "max_iterations":
            warn(["the gap is still above the tolerance; allow more max_iterations, or raise l2"], ConvergenceWarning)

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return self.model_

    def _coefficients(self) -> Numbers:
        """A matrix's weights stand in its own order, with 0 for a column that has no value."""
        model = self._fitted()
        if self._takes_tables or not all(name.isdigit() for name in model.coef_names_):
            return model.coef_
        weights = np.zeros((len(model.coef_), self.n_features_in_))
        weights[:, np.array(model.coef_names_, dtype=np.intp)] = model.coef_
        return weights

    @property
    def coef_names_(self) -> list[str]:
        """The name of each of `coef_`'s columns. A category is `column=value`."""
        names = self._fitted().coef_names_
        is_matrix = not self._takes_tables and all(name.isdigit() for name in names)
        return [str(column) for column in range(self.n_features_in_)] if is_matrix else names

    @property
    def gap_(self) -> float | None:
        """The proven relative distance of `objective_` from the optimum. Under `auto` it is the first candidate's."""
        return self._fitted().gap_

    @property
    def objective_(self) -> float | None:
        """The mean loss plus the penalty."""
        return self._fitted().info["objective"]

    @property
    def n_iter_(self) -> int:
        return self._fitted().info["iterations"]


def _checked_weights(weights: Any, count: int, is_first: bool) -> Numbers | None:
    if weights is None:
        return None
    weights = np.asarray(weights, np.float64)
    weights = np.full(count, weights) if weights.ndim == 0 else np.ascontiguousarray(weights)
    if weights.shape != (count,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, and there are {count} rows")
    if np.isnan(weights).any():
        raise ValueError(f"sample_weight is NaN at position {np.isnan(weights).argmax()}")
    if is_first and not weights.any():
        raise ValueError("every sample_weight is zero, so there is nothing to learn from")
    return weights
