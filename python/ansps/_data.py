"""Arrays, sparse matrices and tables as the rows that the extension reads."""

import importlib
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _core


def _is_a(data: object, module: str, *kinds: str) -> bool:
    """It imports nothing: an object cannot be of a library that is not loaded."""
    return any(isinstance(data, getattr(sys.modules.get(module), kind, ())) for kind in kinds)


def is_table(data: object) -> bool:
    """Whether its columns have names. A DataFrame whose columns are only numbered is a matrix."""
    if _is_a(data, "pandas", "DataFrame"):
        frame: Any = data
        is_numbered = not any(isinstance(name, str) for name in frame.columns)
        return not (is_numbered and all(kind.kind in "biuf" for kind in frame.dtypes))
    is_column = _is_a(data, "pandas", "Series") or _is_a(data, "polars", "Series")
    return hasattr(data, "__arrow_c_stream__") and not is_column and not _is_a(data, "pyarrow", "ChunkedArray")


def is_records(data: object) -> bool:
    # One of SciPy's sparse matrices is a dict too.
    if hasattr(data, "tocsr"):
        return False
    return isinstance(data, Mapping) or (isinstance(data, list) and bool(data) and isinstance(data[0], Mapping))


def has_columns(data: object) -> bool:
    """Whether it is read by names, and not by positions."""
    if _is_a(data, "polars", "LazyFrame"):
        raise TypeError("a LazyFrame has no rows yet; pass its collect()")
    return is_table(data) or is_records(data)


def arrow_table(data: Any) -> Any:
    """A pyarrow Table that shares the data's memory where its library allows that."""
    import pyarrow as pa

    if isinstance(data, Mapping):
        is_one_row = all(isinstance(value, str) or np.ndim(value) == 0 for value in data.values())
        data = [data] if is_one_row else data
    if isinstance(data, list):
        names = dict.fromkeys(name for record in data for name in record)
        data = {name: [record.get(name) for record in data] for name in names}
    if isinstance(data, Mapping):
        return pa.table({str(name): _column(name, values) for name, values in data.items()})
    if _is_a(data, "pandas", "DataFrame"):
        return _from_pandas(data)
    if not hasattr(data, "__arrow_c_stream__"):
        raise TypeError(f"expected a pandas, Polars or Arrow table, not {type(data).__name__}")
    return pa.table(data)


def _column(name: object, values: Any) -> Any:
    import pyarrow as pa

    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError) as error:
        advice = 'for numbers with strays among them, use pandas.to_numeric(column, errors="coerce")'
        raise ValueError(f"the column {name!r} cannot be read as one type: {error}; {advice}") from None


def _from_pandas(frame: Any) -> Any:
    import pyarrow as pa

    try:
        return pa.Table.from_pandas(frame.rename(columns=str))
    except (pa.ArrowException, OverflowError):
        # To name the column.
        for name, values in frame.items():
            _column(name, values)
        raise


def kind_of(table: object) -> str:
    """The library of a table."""
    return next((name for name in ("pandas", "polars") if _is_a(table, name, "DataFrame")), "pyarrow")


def in_kind(table: Any, kind: str) -> Any:
    """A pyarrow Table as one of that library."""
    if kind == "pandas":
        return table.to_pandas()
    return importlib.import_module("polars").from_arrow(table) if kind == "polars" else table


def _floats(values: Any) -> Any:
    values = np.asarray(values)
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported")
    return np.require(values, values.dtype if values.dtype in (np.float32, np.float64) else np.float64, ["C", "A"])


def rows_of(data: Any) -> _core.Rows:
    """It copies only what is not laid out row by row in floats."""
    if has_columns(data):
        return _core.Rows.table(arrow_table(data))
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(data):
        return _sparse_rows(data.tocsr())
    values = _floats(data)
    if values.ndim != 2 or values.shape[1] == 0:
        raise ValueError(f"expected a table, or a matrix with a row for each example, not the shape {values.shape}")
    return _core.Rows.dense(values.reshape(-1), values.shape[1])


def _sparse_rows(matrix: Any) -> _core.Rows:
    if matrix.ndim != 2:
        raise ValueError(f"expected a matrix with a row for each example, not the shape {matrix.shape}")
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    kind = np.result_type(matrix.indptr, matrix.indices, np.int32)
    starts, columns = (np.require(part, kind, ["C", "A"]) for part in (matrix.indptr, matrix.indices[: matrix.nnz]))
    return _core.Rows.sparse(_floats(matrix.data[: matrix.nnz]), (starts, columns), matrix.shape)
