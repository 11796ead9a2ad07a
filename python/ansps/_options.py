"""Keyword arguments as the command's flags, so that the two have one meaning and one set of checks."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from functools import lru_cache
from numbers import Integral
from typing import Any

from . import _core

# These are given no value on the command line.
_SWITCHES = {"auto", "intercept", "no_intercept"}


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


def flags(options: Mapping[str, Any]) -> list[str]:
    """None leaves an option at its default."""
    found = []
    for name, value in options.items():
        if name == "fit_intercept" and value is not None:
            name, value = ("intercept", True) if _is_set(name, value) else ("no_intercept", True)
        flag = "--" + name.replace("_", "-")
        if name in _SWITCHES and value is not None:
            found += [flag] if _is_set(name, value) else []
        elif value is not None:
            found += [f"{flag}={text}" for text in _values(name, value)]
    return found


def _is_set(name: str, value: object) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


@contextmanager
def keywords_in_errors() -> Iterator[None]:
    """Has a refused option named as its keyword."""
    try:
        yield
    except ValueError as error:
        message = re.sub(
            r"(?<![\w\"])--([a-z][a-z0-9-]*)( <[^>]*>)?", lambda flag: flag[1].replace("-", "_"), str(error)
        )
        kind = TypeError if message.startswith("unexpected argument") else ValueError
        raise kind(message) from None


@lru_cache(maxsize=64)
def _parsed(given: tuple[str, ...]) -> _core.Options:
    with keywords_in_errors():
        return _core.Options(list(given))


def new_learner(options: Mapping[str, Any]) -> _core.Learner:
    return _core.Learner(_parsed(tuple(flags(options))))


def thread_count(threads: object) -> int:
    """0 means one for each core."""
    if threads is None:
        return 0
    if not isinstance(threads, Integral) or not 0 <= int(threads) <= 1024:
        raise ValueError(f"threads must be None or a whole number from 0 to 1024, not {threads!r}")
    return int(threads)
