"""A backtest of a table."""

import json
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from . import _core
from ._data import arrow_table, in_kind, is_table, kind_of
from ._options import keywords, thread_count
from ._warnings import warn


@dataclass(frozen=True)
class Replay:
    """What `replay` found. A notebook shows its plot."""

    figures: dict[str, Any]
    """What `ansps replay --json` prints, such as `accuracy` or `mean_absolute_error`."""
    predictions: Any = field(repr=False)
    """A table of the input's kind, with a line for each scored row. Its `row` counts the labelled rows from 1."""
    _svg: str = field(repr=False)

    def __getitem__(self, name: str) -> Any:
        return self.figures[name]

    def plot(self, path: str | PathLike[str] | None = None) -> str:
        """Returns the forecasts, or the learning curve, as SVG, and writes that to any `path`."""
        if path is not None:
            Path(path).write_text(self._svg, encoding="utf-8")
        return self._svg

    def _repr_svg_(self) -> str:
        return self._svg


def replay(table: Any, *, threads: int | None = None, **options: Any) -> Replay:
    """Scores each block of rows with the model so far, and then learns it.

    `table` is a pandas, Polars or Arrow table with its labels, or a list of tables. The `options` are the flags of
    `ansps replay`, such as `label_column="sold"`, `auto=True` and `block="1d"`.

    >>> import ansps, pandas as pd
    >>> table = pd.DataFrame({"size": [1, 9] * 500, "label": ["small", "large"] * 500})
    >>> result = ansps.replay(table, block=10, skip=100)
    >>> result["accuracy"], len(result.predictions)
    (1.0, 900)
    """
    import pyarrow as pa

    tables = table if isinstance(table, list | tuple) and table and all(map(is_table, table)) else [table]
    rows = [_core.Rows.table(arrow_table(each)) for each in tables]
    figures, predictions, svg, messages = _core.replay(rows, keywords(options), thread_count(threads))
    warn(messages)
    return Replay(json.loads(figures), in_kind(pa.Table.from_batches([predictions]), kind_of(tables[0])), svg)
