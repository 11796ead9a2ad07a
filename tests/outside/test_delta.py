"""Delta tables as `deltalake` writes them."""

import datetime
import json
import shutil
import struct
import uuid
import zlib
from base64 import b85encode
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, QueryBuilder, convert_to_deltalake, write_deltalake
from servers import holds, kill_again_and_again, metric, number, rows, stored, warns
from support import Daemon, ansps, result, wait_for

pytestmark = pytest.mark.usefixtures("every_source")
TABLE = "inbox/table"


def append(table, **options):
    write_deltalake(TABLE, table, mode="append", **options)


def now():
    return pa.table(QueryBuilder().register("t", DeltaTable(TABLE)).execute("select * from t").read_all())


def mirrors(daemon):
    """Waits until the store has the rows that deltalake itself reads."""
    table = now()
    wanted = sorted(zip(table["n"].to_pylist(), table["label"].to_pylist(), strict=True))
    wait_for(lambda: sorted((number(row), row["label"]) for row in stored()) == wanted, 60)
    daemon.settled(len(wanted))


def vacuum():
    DeltaTable(TABLE).vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False)


def change(turn, random, size):
    append(rows(size * turn, size * turn + size))
    append(rows(0, 3))
    table = DeltaTable(TABLE)
    some = f"n % 17 = {random.integers(17)}"
    [
        lambda: table.delete(some),
        lambda: table.update({"label": "1 - label"}, predicate=some),
        table.optimize.compact,
        table.create_checkpoint,
    ][turn % 4]()


@pytest.mark.parametrize("flags", [[], ["--id-column", "id"]])
def test_deletes_updates_compaction_and_a_restore_are_followed(serve, flags):
    def with_ids(table):
        return table.append_column("id", table["n"].cast(pa.string()))

    append(with_ids(rows(0, 300)))
    daemon = serve(*flags)
    append(with_ids(rows(300, 500)))
    holds(daemon, range(500))
    DeltaTable(TABLE).optimize.compact()
    DeltaTable(TABLE).delete("n >= 450")
    DeltaTable(TABLE).update({"label": "1 - label"}, predicate="n < 10")
    mirrors(daemon)
    assert daemon.status()["forgotten_rows"] == metric(daemon, "delta_deleted_rows_total") == 60
    DeltaTable(TABLE).restore(0)
    mirrors(daemon)
    assert result("train", TABLE, *flags)["objective"] == pytest.approx(daemon.status()["objective"], rel=5e-3)


def test_kills_lose_and_double_nothing():
    random = np.random.default_rng(1)
    with kill_again_and_again(Daemon, lambda turn: change(turn, random, 10_000)) as daemon:
        mirrors(daemon)
        assert not any("row by row" in text for text in daemon.status()["warnings"])


def clean_the_log():
    table = DeltaTable(TABLE)
    table.create_checkpoint()
    for commit in Path(TABLE, "_delta_log").glob("*.json"):
        if int(commit.stem) < table.version():
            commit.unlink()


def make_anew():
    table = now()
    shutil.rmtree(TABLE)
    append(table)


@pytest.mark.parametrize("lose_history", [vacuum, clean_the_log, make_anew])
def test_a_table_whose_history_is_gone_is_compared_row_by_row(serve, lose_history):
    append(rows(0, 100))
    with Daemon() as daemon:
        holds(daemon, range(100))
    random = np.random.default_rng(2)
    for turn in range(1, 6):
        change(turn, random, 100)
    lose_history()
    daemon = serve()
    warns(daemon, "row by row")
    append(rows(1000, 1010))
    mirrors(daemon)


def test_a_table_may_move_and_may_have_been_plain_files(serve):
    Path(TABLE).mkdir(parents=True)
    pq.write_table(rows(0, 100), f"{TABLE}/a.parquet")
    with Daemon() as daemon:
        holds(daemon, range(100))
        convert_to_deltalake(TABLE)
        append(rows(100, 110))
        holds(daemon, range(110))
    shutil.move(TABLE, "inbox/moved")
    DeltaTable("inbox/moved").delete("n < 5")
    holds(serve(), range(5, 110))


def test_an_older_copy_of_a_table_is_refused_and_changes_nothing(serve):
    append(rows(0, 100))
    shutil.copytree(TABLE, "copy")
    append(rows(100, 150))
    with Daemon() as daemon:
        holds(daemon, range(150))
    shutil.move("copy", "inbox/backup")
    append(rows(150, 160))
    daemon = serve()
    assert "older copy" in wait_for(lambda: daemon.status()["bad_files"], 30)[0]["error"]
    holds(daemon, range(160))


def test_files_that_come_before_their_log_give_way_to_it(serve):
    append(rows(0, 100))
    write_deltalake(TABLE, rows(100, 300), mode="overwrite")
    shutil.move(f"{TABLE}/_delta_log", "later")
    daemon = serve()
    holds(daemon, range(300))
    shutil.move("later", f"{TABLE}/_delta_log")
    holds(daemon, range(100, 300))


def test_a_delete_that_misses_its_rows_is_named(serve):
    append(rows(0, 100))
    daemon = serve()
    holds(daemon, range(100))
    ansps("forget", "--http", daemon.http, "--rows", "1-3")
    DeltaTable(TABLE).delete("n < 10")
    warns(daemon, "3 rows that")
    holds(daemon, range(10, 100))
    ansps("forget", "--http", daemon.http, "--file", TABLE)
    holds(daemon, [])


def test_partition_columns_give_the_rows_of_a_plain_table(serve):
    table = rows(0, 60)
    days = [datetime.date(2024, 1, 1 + n % 2) for n in range(60)]
    for name, values in [("city", ["a b/c", "007", None]), ("size", [1, 20, None]), ("flag", [True, False])]:
        table = table.append_column(name, pa.array(values * (60 // len(values))))
    table = table.append_column("day", pa.array(days))
    append(table, partition_by=["city", "size", "flag", "day", "label"])
    DeltaTable(TABLE).create_checkpoint()
    pq.write_table(table, "inbox/plain.parquet")
    serve().settled(120)
    both = sorted(stored(), key=number)
    assert both[::2] == both[1::2]


def z85(data):
    b85 = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~"
    own = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
    return b85encode(data, pad=True).translate(bytes.maketrans(b85, own)).decode()


def vector(deleted, is_inline):
    """deltalake reads deletion vectors, but does not write them."""
    data = struct.pack(f"<IQIIIHHI{len(deleted)}H", 1681511377, 1, 0, 12346, 1, 0, len(deleted) - 1, 16, *deleted)
    common = {"sizeInBytes": len(data), "cardinality": len(deleted)}
    if is_inline:
        return common | {"storageType": "i", "pathOrInlineDv": z85(data)}
    name = uuid.uuid4()
    Path(TABLE, "ab").mkdir()
    framed = b"\1" + struct.pack(">I", len(data)) + data + struct.pack(">I", zlib.crc32(data))
    Path(TABLE, "ab", f"deletion_vector_{name}.bin").write_bytes(framed)
    return common | {"storageType": "u", "pathOrInlineDv": "ab" + z85(name.bytes), "offset": 1}


def commit(version, *actions):
    Path(TABLE, "_delta_log/.next").write_text("\n".join(map(json.dumps, actions)))
    Path(TABLE, "_delta_log/.next").rename(f"{TABLE}/_delta_log/{version:020}.json")


def test_deletion_vectors_are_honoured_and_unknown_features_refused(serve):
    append(rows(0, 100), configuration={"delta.enableDeletionVectors": "true"})
    log = Path(TABLE, "_delta_log", f"{0:020}.json").read_text().splitlines()
    file = next(action["add"] for action in map(json.loads, log) if "add" in action)
    daemon = serve()
    holds(daemon, range(100))
    for version, deleted in enumerate([[0, 7], [0, 7, 8, 99]], 1):
        old, file = file, file | {"deletionVector": vector(deleted, is_inline=version == 1)}
        commit(version, {"add": file}, {"remove": old})
        holds(daemon, set(range(100)) - set(deleted))
        mirrors(daemon)
    DeltaTable(TABLE).create_checkpoint()
    assert result("train", TABLE)["rows"] == 96

    commit(3, {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": ["teleport"]}})
    assert "teleport" in wait_for(lambda: daemon.status()["bad_files"], 30)[0]["error"]
    assert "teleport" in ansps("train", TABLE, check=False).stderr
