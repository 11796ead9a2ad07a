"""Files as other programs really write them."""

import datetime
import decimal
import json
from pathlib import Path

import duckdb
import fastparquet
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from sklearn.datasets import load_svmlight_file
from support import ansps, code_blocks, result, wait_for


def stored(serve, *arguments):
    """The rows that a daemon stores for these files, each as a label and a dictionary."""
    with serve("--task", "multiclass") as daemon:
        ansps("send", *arguments, "--to", daemon.socket)
    lines = ansps("store", "dump").stdout.splitlines()
    Path("ansps-data").rename(f"used-{len(list(Path().glob('used-*')))}")

    def row(line):
        if line.startswith("{"):
            return json.loads(line)
        label, *pairs = line.split()
        return {
            "label": float(label),
            "features": {key: float(value) for key, value in (pair.split(":") for pair in pairs)},
        }

    return [row(line) for line in lines]


def test_every_layout_in_the_docs_holds_the_same_rows(serve):
    exec(code_blocks("docs/input.md", "python")[0])
    files = sorted(Path().glob("*.parquet"))
    assert len(files) == 6
    rows = stored(serve, *files)
    # Only the wide table, which comes last, has a null.
    assert rows[-1].pop("columns") == ["2"]
    assert rows == 6 * [{"label": 1, "features": {"0": 0.5, "2": 2}}, {"label": 0, "features": {"2": 1}}]


def test_a9a_trains_to_one_objective_in_every_layout_and_through_every_source(data, serve):
    x, y = load_svmlight_file(str(data / "a9a.svm.gz"))
    options = ("--l2", "1e-4", "--no-intercept")
    offsets, ids, ones = pa.array(x.indptr, pa.int32()), pa.array(x.indices), pa.array(x.data)
    lists = pa.table(
        {
            "label": y,
            "indices": pa.ListArray.from_arrays(offsets, ids),
            "values": pa.ListArray.from_arrays(offsets, ones),
        }
    )
    wide = pd.DataFrame(x.toarray().astype("int8")).add_prefix("f").assign(Target=y > 0)
    wide.index = np.random.default_rng(0).permutation(len(y)) * 1000
    columns = {
        "map": pa.MapArray.from_arrays(offsets, ids, ones),
        "named": pa.MapArray.from_arrays(offsets, pa.array([f"f{id}" for id in x.indices]), ones),
        "structs": pa.ListArray.from_arrays(offsets, pa.StructArray.from_arrays([ones, ids], ["value", "id"])),
        "dense": pa.FixedSizeListArray.from_arrays(pa.array(x.toarray().ravel().astype("float16")), x.shape[1]),
        "words": pa.ListArray.from_arrays(offsets, pa.array([f"w{id}" for id in x.indices])),
    }
    Path("files").mkdir()
    for name, column in columns.items():
        pq.write_table(pa.table({"CLASS": np.where(y > 0, "yes", "no"), "features": column}), f"files/{name}")
    for codec in ("none", "snappy", "gzip", "brotli", "lz4", "zstd"):
        pq.write_table(lists, f"files/{codec}", compression=codec, row_group_size=7000, write_page_checksum=True)
    for index, (kind, id_type, value_type) in enumerate(
        [
            (pa.large_list, "uint8", "int8"),
            (pa.list_, "int16", "bool"),
            (pa.list_, "uint64", "float32"),
            (pa.list_, "float64", "uint32"),
        ]
    ):
        schema = pa.schema(
            {
                "label": "int8",
                "indices": kind(pa.type_for_alias(id_type)),
                "values": kind(pa.type_for_alias(value_type)),
            }
        )
        pq.write_table(lists.cast(schema), f"files/types-{index}", data_page_version="2.0")
    views = {
        name: pa.ListViewArray.from_arrays(offsets[:-1], np.diff(x.indptr).astype("int32"), items)
        for name, items in [("indices", ids), ("values", ones)]
    }
    with pa.ipc.new_file(
        "files/views",
        (viewed := pa.table({"y": y + 2, **views})).schema,
        options=pa.ipc.IpcWriteOptions(compression="zstd"),
    ) as writer:
        writer.write(viewed)
    wide.to_parquet("files/pandas")
    wide.rename_axis("customer").to_parquet("files/pandas-named-index")
    wide.to_json("files/pandas-json", orient="records", lines=True, compression="gzip")
    pl.from_arrow(lists).write_parquet("files/polars-lists")
    pl.from_arrow(lists).write_ipc("files/polars-ipc")
    pl.from_pandas(wide).with_row_index().write_parquet("files/polars-wide")
    duckdb.sql(
        "copy (select label::decimal(4, 1) as label, map(indices, values) as features from lists) "
        "to 'files/duckdb' (format parquet)"
    )
    duckdb.sql("copy wide to 'files/hive' (format parquet, partition_by Target)")
    Path("files/vw").write_text(
        "".join(f"{label:g} |a {' '.join(map(str, row.indices))}\n" for label, row in zip(y, x, strict=True))
    )
    ds.write_dataset(
        wide.pipe(pa.Table.from_pandas),
        "files/parts",
        format="parquet",
        max_rows_per_file=9000,
        max_rows_per_group=9000,
    )
    reordered = pq.read_table("files/parts/part-1.parquet")
    pq.write_table(
        reordered.select(reordered.column_names[::-1]).append_column("added", pa.nulls(9000)),
        "files/parts/part-1.parquet",
    )

    expected = result("train", data / "a9a.svm.gz", *options)

    def check(found, rows, what):
        assert rows == len(y) and found["objective"] == pytest.approx(expected["objective"], rel=1e-3), what

    for path in [*Path("files").iterdir(), data / "spark/a9a"]:
        found = result("train", path, *options)
        check(found, found["rows"], path)
        assert found["features"] == expected["features"], path

    def arrow_stream(daemon):
        with (
            daemon.connect() as connection,
            connection.makefile("rwb") as stream,
            pa.ipc.new_stream(stream, lists.schema) as writer,
        ):
            for batch in lists.to_batches(10_000):
                writer.write(batch)
                stream.flush()
                assert stream.readline().startswith(b"ack ")

    sources = {
        "folder": lambda _: Path("inbox/link").symlink_to(data / "spark/a9a"),
        "arrow": arrow_stream,
        "vw": lambda daemon: daemon.say(Path("files/vw").read_text()),
        "send": lambda daemon: ansps("send", "files/hive", "--to", daemon.socket),
        **{
            name: lambda daemon, name=name: daemon.call("/v1/samples", Path("files", name).read_bytes())
            for name in ("pandas", "views", "pandas-json")
        },
    }
    for name, feed in sources.items():
        with serve("--data-dir", f"data-{name}", *options) as daemon:
            feed(daemon)
            status = daemon.settled(len(y))
            check(status, status["certified_rows"], name)
        Path("inbox/link").unlink(missing_ok=True)


def test_a_mixed_table_means_the_same_from_pandas_polars_and_duckdb(serve):
    when = datetime.datetime(2024, 5, 1, 12, tzinfo=datetime.UTC)
    frame = pd.DataFrame(
        {
            "Label": ["spam", "ham", None],
            "Sample_Weight": [2.0, None, 1.0],
            "when": pd.Series([when] * 3).dt.tz_convert("Europe/Oslo"),
            "price": [decimal.Decimal("1.25"), None, None],
            "count": pd.array([None, 3, 4], dtype="Int16"),
            "member": [True, False, True],
            "city": pd.Categorical(["Oslo", "Zürich", "Oslo"]),
            "note": ["a b", None, "c"],
        }
    )
    frame.to_parquet("pandas.parquet")
    pl.from_pandas(frame).write_parquet("polars.parquet")
    duckdb.sql("copy frame to 'duckdb.parquet'")
    time = "2024-05-01T12:00:00.000Z"
    assert stored(serve, "pandas.parquet", "polars.parquet", "duckdb.parquet") == 3 * [
        {
            "label": "spam",
            "weight": 2,
            "time": time,
            "features": {"price": 1.25, "member": 1, "city=Oslo": 1, "note=a b": 1},
            "columns": ["price", "member", "city", "note"],
        },
        {
            "label": "ham",
            "time": time,
            "features": {"count": 3, "city=Zürich": 1},
            "columns": ["count", "member", "city"],
        },
    ]
    assert result("train", "pandas.parquet")["rejected_rows"] == 1


def test_categories_are_the_same_features_whichever_program_wrote_them(serve):
    frame = pd.DataFrame(
        {
            "label": pd.Categorical([1, 0, 1]),
            "zone": pd.Categorical([1, 2, None]),
            "gap": pd.Series([1, 2, np.nan]).astype("category"),
            "member": pd.Categorical([True, False, None]),
        }
    )
    frame.to_parquet("pyarrow")
    fastparquet.write("fastparquet", frame)
    frame.to_feather("feather")
    texts = {"zone": ["1", "2", None], "gap": ["1", "2", None], "member": ["true", "false", None]}
    enums = pl.DataFrame(
        [
            pl.Series("label", [1, 0, 1]),
            *(pl.Series(name, values, pl.Enum(values[:2])) for name, values in texts.items()),
        ]
    )
    enums.write_parquet("polars")
    enums.write_ipc("polars-ipc")
    duckdb.sql(
        "copy (select label, zone::enum('1', '2') as zone, gap::enum('2', '1') as gap, "
        "member::enum('true', 'false') as member from read_parquet('polars')) to 'duckdb' (format parquet)"
    )
    files = ["pyarrow", "fastparquet", "feather", "polars", "polars-ipc", "duckdb"]
    columns = ["gap", "member", "zone"]
    assert stored(serve, *files) == len(files) * [
        {"label": 1, "features": {"zone=1": 1, "gap=1": 1, "member=true": 1}, "columns": columns},
        {"label": 0, "features": {"zone=2": 1, "gap=2": 1, "member=false": 1}, "columns": columns},
        {"label": 1, "features": {}, "columns": []},
    ]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_period_of_any_frequency_is_the_time_at_which_it_starts(serve):
    frequencies = ["Y", "Y-JUN", "Q", "Q-FEB", "M", "2M", "W", "W-WED", "W-SAT", "B", "D"]
    frequencies += ["h", "15min", "s", "ms", "us", "ns"]
    starts = []
    for frequency in frequencies:
        periods = pd.PeriodIndex(["2024-05-15 13:47:11.25", "1969-12-26", None], freq=frequency)
        pd.DataFrame({"label": 1, "x": 1, "when": periods}).to_parquet(frequency)
        starts += [start.isoformat(timespec="milliseconds") + "Z" for start in periods[:2].start_time] + [None]
    assert [row.get("time") for row in stored(serve, *frequencies)] == starts


def test_intervals_are_categories_and_durations_are_no_numbers(serve):
    frame = pd.DataFrame({"label": [1], "x": [2], "took": pd.to_timedelta([5], "s")})
    fastparquet.write("fastparquet", frame)
    frame.assign(age=pd.interval_range(0, 10, freq=10)).to_parquet("intervals")
    frame.assign(age=pd.cut([3], [0.0, 10.0, 20.5])).to_feather("cut")
    assert [row["features"] for row in stored(serve, "fastparquet", "intervals", "cut")] == [
        {"x": 2},
        *2 * [{"x": 2, "age=(0, 10]": 1}],
    ]


@pytest.mark.parametrize("layout", ["mixed", "mixed-legacy"])
def test_spark_vectors(data, serve, layout):
    rows = [(1, {"0": 1, "3": 2}), (0, {"1": 1.5, "3": -1}), (1, {}), (0, {"2": 0.5})]
    assert [(row["label"], row["features"]) for row in stored(serve, data / "spark" / layout)] == rows


def test_the_parquet_projects_files_read_as_pyarrow_reads_them(data):
    """Scores each usable column under a model fitted to what pyarrow reads from it."""

    def entries(name, value):
        if isinstance(value, bytes | str):
            return {f"{name}={value.decode() if isinstance(value, bytes) else value}": 1.0}
        if isinstance(value, list):
            return {
                str(key): float(item)
                for key, item in (pair if isinstance(pair, tuple) else (at, pair) for at, pair in enumerate(value))
                if item is not None
            }
        return {} if value is None or np.isnan(float(value)) else {name: float(value)}

    def is_usable(kind):
        inner = kind.item_type if pa.types.is_map(kind) else kind.value_type if pa.types.is_list(kind) else kind
        return any(
            check(inner)
            for check in (
                pa.types.is_integer,
                pa.types.is_floating,
                pa.types.is_boolean,
                pa.types.is_decimal,
                pa.types.is_string,
                pa.types.is_binary,
            )
        )

    checked = 0
    for path in sorted((data / "parquet-testing").glob("*.parquet")):
        if "corrupt" in path.name:
            assert "checksum" in ansps("train", path, "--label-column", "a", "--task", "regression", check=False).stderr
            continue
        assert "panicked" not in ansps("train", path, check=False).stderr
        table = pq.read_table(path)
        for field in (field for field in table.schema if is_usable(field.type) and table.num_rows):
            rows = [entries(field.name, value) for value in table[field.name].to_pylist()]
            finite = [row for row in rows if np.isfinite(list(row.values())).all()]
            Path("rows.jsonl").write_text(
                "".join(json.dumps({"label": at % 7, "features": row}) + "\n" for at, row in enumerate(finite))
            )
            ansps("train", "rows.jsonl", "--task", "regression", "--model", "m")
            lines = ansps(
                "predict", "--model", "m", path, "--feature-columns", field.name, "--skip-bad-rows"
            ).stdout.splitlines()
            assert len(lines) == len(rows), (path, field)
            assert [line for line in lines if not line.startswith("error")] == ansps(
                "predict", "--model", "m", "rows.jsonl"
            ).stdout.splitlines(), (path, field)
            checked += 1
    assert checked > 60


def test_a_file_that_pyarrow_is_still_writing_is_taken_when_it_is_whole(serve):
    daemon, table = serve(), pa.table({"label": [0, 1] * 50_000, "x": np.random.default_rng(0).random(100_000)})
    with pq.ParquetWriter("inbox/slow.parquet", table.schema) as writer:
        writer.write(table)
        assert wait_for(lambda: daemon.status()["bad_files"]) and daemon.status()["stored_rows"] == 0
        writer.write(table)
    daemon.settled(200_000)
    assert wait_for(lambda: not daemon.status()["bad_files"])
