"""Online learning from raw tables and streams, with a certified distance from the optimum.

>>> import ansps
>>> model = ansps.Classifier(loss="logistic").fit([[0.0], [1.0], [2.0], [3.0]], ["no", "no", "yes", "yes"])
>>> model.predict([[2.5]]).tolist(), model.gap_ <= 1e-3
(['yes'], True)

`Classifier` and `Regressor` are scikit-learn estimators, and `ansps.river` has River's. `replay` backtests a table,
`load` opens a model's file, and `Client` talks to a daemon. Each imports what it needs when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._core import VERSION as __version__

if TYPE_CHECKING:
    from ._client import Client, DaemonError
    from ._estimators import Classifier, Regressor
    from ._model import Model, load
    from ._replay import Replay, replay
    from ._warnings import DataWarning

__all__ = [
    "Classifier",
    "Client",
    "DaemonError",
    "DataWarning",
    "Model",
    "Regressor",
    "Replay",
    "__version__",
    "load",
    "replay",
]

_HOMES = {
    "Classifier": "_estimators",
    "Client": "_client",
    "DaemonError": "_client",
    "DataWarning": "_warnings",
    "Model": "_model",
    "Regressor": "_estimators",
    "Replay": "_replay",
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
