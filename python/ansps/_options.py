"""Keyword arguments for the extension, which reads them by the same table as the command line does."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from numbers import Integral
from typing import Any

from . import _core

# These take True or False, and anything else is a TypeError.
_SWITCHES = {"auto", "equal_weights", "intercept", "no_intercept"}


def _text(value: object) -> str:
    return f"{value // timedelta(milliseconds=1)}ms" if isinstance(value, timedelta) else str(value)


def _values(name: str, value: Any) -> list[str]:
    if isinstance(value, Mapping) and name == "bound":
        return [f"{feature}:{low}:{high}" for feature, (low, high) in value.items()]
    if isinstance(value, Mapping):
        return [f"{label}={weight}" for label, weight in value.items()]
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [_text(value)]
    texts = [_text(item) for item in value]
    return [",".join(texts)] if name == "time_column" else texts


def keywords(options: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each option's name with each of its values. None leaves an option at its default."""
    found = []
    for name, value in options.items():
        if value is None:
            continue
        if name == "fit_intercept":
            name, value = "intercept" if _is_set(name, value) else "no_intercept", True
        if name in _SWITCHES:
            found += [(name, "true")] if _is_set(name, value) else []
        else:
            found += [(name.replace("-", "_"), text) for text in _values(name, value)]
    return found


def _is_set(name: str, value: object) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def new_learner(options: Mapping[str, Any]) -> _core.Learner:
    return _core.Learner(keywords(options))


def thread_count(threads: object) -> int:
    """0 means one for each core."""
    if threads is None:
        return 0
    if not isinstance(threads, Integral) or not 0 <= int(threads) <= 1024:
        raise ValueError(f"threads must be None or a whole number from 0 to 1024, not {threads!r}")
    return int(threads)
