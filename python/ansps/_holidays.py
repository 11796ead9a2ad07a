"""Holidays in the forms that people have them."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from . import _core
from ._data import arrow_table, is_table


def give_holidays(forecaster: _core.Forecaster, holidays: Any, threads: int) -> None:
    """A calendar is asked for the years that the rows and their forecast span, which change as rows come."""
    if holidays is None:
        return
    if isinstance(holidays, PathLike) or (isinstance(holidays, str) and Path(holidays).suffix):
        text = Path(holidays).read_text(encoding="utf-8-sig")
        if text.lstrip().upper().startswith("BEGIN:VCALENDAR"):
            return forecaster.set_holidays_from_icalendar(text)
        import pyarrow.csv

        holidays = pyarrow.csv.read_csv(holidays)
    if isinstance(holidays, str):
        holidays = _of_country(holidays)
    if hasattr(holidays, "expand"):
        first, last = forecaster.years()
        for year in range(first, last + 1):
            holidays.get(f"{year:04}-01-01")
    if isinstance(holidays, Mapping) and not any(key == "date" for key in holidays):
        holidays = {"date": sorted(holidays), "name": [holidays[day] for day in sorted(holidays)]}
    elif not is_table(holidays) and not isinstance(holidays, Mapping):
        holidays = {"date": list(holidays)}
    forecaster.set_holidays(_core.Rows.table(arrow_table(holidays)), threads)


def _of_country(code: str) -> Any:
    try:
        import holidays
    except ImportError:
        raise ImportError(f"holidays={code!r} needs the holidays package: pip install holidays") from None
    country, _, region = code.partition("-")
    try:
        return holidays.country_holidays(country.upper(), subdiv=region or None)
    except NotImplementedError as error:
        raise ValueError(f'holidays={code!r} is not a country such as "DE" or "DE-BY": {error}') from None
