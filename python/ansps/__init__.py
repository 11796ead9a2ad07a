"""Forecasts and online learning from raw tables and streams, with a certified distance from the optimum.

>>> import ansps
>>> model = ansps.Classifier(loss="logistic").fit([[0.0], [1.0], [2.0], [3.0]], ["no", "no", "yes", "yes"])
>>> model.predict([[2.5]]).tolist(), model.gap_ <= 1e-3
(['yes'], True)

`forecast` and `Forecaster` give the next points of every series in a table. `Classifier` and `Regressor` are
scikit-learn estimators, and `ansps.river` has River's. `replay` backtests those on a table, `load` opens a model's
file, and `Client` talks to a daemon. Each imports what it needs when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._core import VERSION as __version__

if TYPE_CHECKING:
    from ._client import Client, DaemonError
    from ._estimators import Classifier, Regressor
    from ._forecast import Backtest, Forecaster, Plot, forecast
    from ._model import Model, load
    from ._replay import Replay, replay
    from ._warnings import DataWarning

__all__ = [
    "Backtest",
    "Classifier",
    "Client",
    "DaemonError",
    "DataWarning",
    "Forecaster",
    "Model",
    "Plot",
    "Regressor",
    "Replay",
    "__version__",
    "forecast",
    "load",
    "replay",
]

_HOMES = {
    "Backtest": "_forecast",
    "Classifier": "_estimators",
    "Client": "_client",
    "DaemonError": "_client",
    "DataWarning": "_warnings",
    "Forecaster": "_forecast",
    "Model": "_model",
    "Plot": "_forecast",
    "Regressor": "_estimators",
    "Replay": "_replay",
    "forecast": "_forecast",
    "load": "_model",
    "replay": "_replay",
}


def __getattr__(name: str) -> Any:
    if name == "river":
        return importlib.import_module(".river", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
