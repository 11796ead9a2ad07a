"""The next points of every series in a table."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from . import _core
from ._data import arrow_table, in_kind, kind_of
from ._holidays import give_holidays
from ._options import keywords, thread_count
from ._warnings import warn


def _named(series: object) -> list[str]:
    """One series or a list of them. One with several keys is a tuple of their values."""
    if series is None:
        return []
    each = series if isinstance(series, Iterable) and not isinstance(series, str | tuple) else [series]
    return [
        ",".join("" if it is None else str(it) for it in key) if isinstance(key, tuple) else str(key) for key in each
    ]


@dataclass(frozen=True)
class Plot:
    """Single series with their past, forecast and band. A notebook shows it."""

    _made: _core.Forecasts = field(repr=False)
    _series: list[str] = field(repr=False)
    svg: str = field(repr=False)

    def save(self, path: str | PathLike[str]) -> None:
        """Writes it as PNG if the name says so, and otherwise as SVG."""
        is_png = Path(path).suffix.lower() == ".png"
        Path(path).write_bytes(self._made.png(self._series) if is_png else self.svg.encode())

    def _repr_svg_(self) -> str:
        return self.svg


def _plot(made: _core.Forecasts, path: str | PathLike[str] | None, series: object) -> Plot:
    names = _named(series)
    plot = Plot(made, names, made.svg(names))
    if path is not None:
        plot.save(path)
    return plot


@dataclass(frozen=True)
class Backtest:
    """What `Forecaster.backtest` found. A notebook shows its plot."""

    figures: dict[str, Any] = field(repr=False)
    """What `ansps forecast --backtest --json` prints, such as `mase`, `naive_mase` and `steps`."""
    forecasts: Any = field(repr=False)
    """A table of the input's kind, in which each forecast has its `origin` and its `actual`."""
    _made: _core.Forecasts = field(repr=False)

    def __getitem__(self, name: str) -> Any:
        return self.figures[name]

    def __repr__(self) -> str:
        names = ("mase", "naive_mase", "quantile_loss", "naive_quantile_loss", "below", "above")
        return f"Backtest({', '.join(f'{name}={self[name]:.3g}' for name in names if self[name] is not None)})"

    def plot(self, path: str | PathLike[str] | None = None, series: object = None) -> Plot:
        """As `Forecaster.plot`."""
        return _plot(self._made, path, series)

    def _repr_svg_(self) -> str:
        return self.plot().svg


class Forecaster:
    """Forecasts `steps` points of every series. It keeps its rows, so it can take more, also after pickling.

    The `options` are the flags of `ansps forecast`, such as `key_columns=["store", "item"]`, `label_column="sold"` and
    `quantiles=[0.05, 0.95]`. `holidays` is a country such as "DE" or "DE-BY", a calendar of the holidays package, a
    dict of names by date, a table of `date` and `name`, or a file.

    >>> import ansps, pandas as pd
    >>> days = pd.date_range("2024-01-01", periods=70)
    >>> sales = pd.DataFrame({"date": days, "sold": 100 + 50 * (days.day_of_week == 1)})
    >>> ansps.Forecaster(steps=3).fit(sales).predict().forecast.round().tolist()
    [100.0, 150.0, 100.0]
    """

    def __init__(self, steps: int, *, holidays: Any = None, threads: int | None = None, **options: Any) -> None:
        self._keywords = keywords({"steps": steps, **options})
        self._holidays = holidays
        self._threads = thread_count(threads)
        self._core = _core.Forecaster(self._keywords)
        self._made: _core.Forecasts | None = None
        self._warned: set[str] = set()
        # What the user's tables are, and their columns' types, which the forecasts get too.
        self._kind = "pandas"
        self._types: dict[str, Any] = {}

    def fit(self, table: Any, future: Any = None) -> "Forecaster":
        """Learns from a pandas, Polars or Arrow table alone. `future` has the columns that are known in advance."""
        fresh = _core.Forecaster(self._keywords)
        rows = arrow_table(table)
        fresh.update(_core.Rows.table(rows), self._threads)
        self._core, self._made, self._warned = fresh, None, set()
        self._kind, self._types = kind_of(table), {column.name: column.type for column in rows.schema}
        self._forecasts(future)
        return self

    def update(self, table: Any, future: Any = None) -> "Forecaster":
        """Adds rows. The next `predict` gives what a `fit` of all the rows would."""
        rows = arrow_table(table)
        self._core.update(_core.Rows.table(rows), self._threads)
        self._made = None
        self._kind, self._types = kind_of(table), {column.name: column.type for column in rows.schema} | self._types
        self._plan(future)
        return self

    def predict(self, future: Any = None) -> Any:
        """A table of the input's kind: the keys, the time, `step`, `forecast`, `mean`, and `q0.1` and so on.

        A `future` replaces the last one, which is how to ask "what if".
        """
        return self._table(self._forecasts(future))

    def backtest(self, origins: int = 3) -> Backtest:
        """Forecasts from this many earlier origins, `steps` apart, each with nothing from after it."""
        if origins < 1:
            raise ValueError(f"origins must be 1 or more, not {origins}")
        give_holidays(self._core, self._holidays, self._threads)
        made = self._core.backtest(origins, self._threads)
        self._warn()
        return Backtest(json.loads(made.figures()), self._table(made), made)

    def plot(self, path: str | PathLike[str] | None = None, series: object = None) -> Plot:
        """Draws the largest series, or those with these keys, and writes that to any `path` as SVG or PNG."""
        return _plot(self._forecasts(None), path, series)

    @property
    def info(self) -> dict[str, Any]:
        """What was found and learned, such as `frequency`, `seasons`, `weights` and `gap`."""
        return json.loads(self._forecasts(None).figures())

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the file that `load` and `ansps forecast --model` open."""
        self._forecasts(None)
        self._core.save(path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Forecaster":
        """Opens a file that `save` or `ansps forecast --model` wrote. Its tables are those of pandas."""
        core = _core.Forecaster.load(path)
        forecaster = cls(**json.loads(core.options()))
        forecaster._core = core
        return forecaster

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in json.loads(self._core.options()).items())
        return f"Forecaster({options})" + ("" if self._made is None else f"\n{self._made.describe()}")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_core": self._core.to_bytes(), "_made": None}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        self.__dict__.update(state, _core=_core.Forecaster.from_bytes(state["_core"]))

    def _plan(self, future: Any) -> None:
        if future is not None:
            self._core.set_future(_core.Rows.table(arrow_table(future)), self._threads)
            self._made = None

    def _forecasts(self, future: Any) -> _core.Forecasts:
        self._plan(future)
        if self._made is None:
            give_holidays(self._core, self._holidays, self._threads)
            self._made = self._core.predict(self._threads)
            self._warn()
        return self._made

    def _warn(self) -> None:
        fresh = [message for message in self._core.warnings() if message not in self._warned]
        self._warned.update(fresh)
        warn(fresh)

    def _table(self, made: _core.Forecasts) -> Any:
        """Keys and times get the types that they had, so that the table joins with the user's own."""
        import pyarrow as pa

        table = pa.Table.from_batches([made.table()])
        figures = json.loads(made.figures())
        own = [*figures["key_columns"], figures["time_column"]]
        types = {name: self._types.get(name) for name in own}
        if "origins" in figures:
            types[table.schema.names[len(own)]] = types[own[-1]]
        for name, kind in types.items():
            table = table.set_column(table.schema.get_field_index(name), name, _as_it_was(table[name], kind))
        return in_kind(table, self._kind)


def _as_it_was(column: Any, kind: Any) -> Any:
    import pyarrow as pa

    is_time = pa.types.is_temporal(column.type)
    if kind is None or is_time != pa.types.is_temporal(kind):
        return column
    if pa.types.is_timestamp(kind) and getattr(column.type, "tz", None):
        kind = pa.timestamp(kind.unit, column.type.tz)
    try:
        return column.cast(kind.value_type).dictionary_encode() if pa.types.is_dictionary(kind) else column.cast(kind)
    except pa.ArrowException:
        return column


def forecast(table: Any, steps: int, *, future: Any = None, **options: Any) -> Any:
    """The next `steps` points of every series, as a table of the input's kind. See `Forecaster` for the options."""
    return Forecaster(steps, **options).fit(table, future).predict()
