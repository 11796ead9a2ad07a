"""Doubts about the data, as Python warnings."""

import os
import sys
import warnings
from collections.abc import Iterable

_PACKAGE = os.path.dirname(__file__) + os.sep


class DataWarning(UserWarning):
    """Something in the rows is probably not what was meant, such as a column that is missing or an outlier."""


def warn(messages: Iterable[str], category: type[Warning] = DataWarning) -> None:
    """Each warning names the line that called into this package."""
    for message in messages:
        level = 1
        frame = sys._getframe()
        while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
            frame = frame.f_back
            level += 1
        warnings.warn(message, category, stacklevel=level)
