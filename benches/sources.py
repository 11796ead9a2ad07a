"""Each source, until its rows are fsynced, beside its client library only reading them."""

import io
import json
import os
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from importlib import import_module
from typing import Any

import boto3
import pyarrow.csv
import pyarrow.parquet as pq
from common import ROOT, Bench, Daemon, compare, timed, wait_until
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from deltalake import DeltaTable, write_deltalake

ROWS = 2_000_000
# noida-db answers a fetch with all that it has, and a client refuses more than 100 MB.
MESSAGES = 250_000
FILES = 8
PARTITIONS = 4
# The tests' servers.
sys.path.append(str(ROOT / "tests/outside"))
servers: Any = import_module("servers")


def flights(bench: Bench) -> Any:
    """A real table with numbers, categories and a time, repeated."""
    table = pyarrow.csv.read_csv(bench.data / "tables/flights.csv.gz").rename_columns({"arr_delay": "label"})
    table = table.filter(table["label"].is_valid())
    return pyarrow.concat_tables([table] * (ROWS // len(table) + 1))[:ROWS]


def stored_in(bench: Bench, rows: int, *options: object) -> float:
    """From the moment that a new daemon is ready. It trains meanwhile."""
    with bench.folder() as folder, Daemon(folder, "--loss=squared", *options) as daemon:
        return timed(lambda: wait_until(lambda: daemon.metrics()["stored_rows"] >= rows, 0.02))


def race(
    bench: Bench, work: str, options: list[object], peer: str, read: Callable[[], object], rows: int = ROWS
) -> None:
    ours, theirs = bench.medians(partial(stored_in, bench, rows, *options), partial(timed, read))
    compare(work, ours, peer, theirs)


def kafka(bench: Bench, table: Any) -> None:
    broker = servers.kafka_broker().start()
    try:
        settings = {"bootstrap.servers": broker.address}
        admin = AdminClient(settings)
        admin.create_topics([NewTopic("rows", PARTITIONS, 1)])["rows"].result()
        producer = Producer(settings)
        for number, part in enumerate(table[:MESSAGES].to_batches(10_000)):
            for row in part.to_pylist():
                producer.produce("rows", json.dumps(row, default=str), partition=number % PARTITIONS)
            producer.flush()

        def read() -> None:
            consumer = Consumer(settings | {"group.id": str(time.time()), "fetch.queue.backoff.ms": 10})
            consumer.assign([TopicPartition("rows", number, 0) for number in range(PARTITIONS)])
            left = MESSAGES
            while left:
                left -= len([message.value() for message in consumer.consume(min(left, 10_000), 1)])
            consumer.close()

        flags: list[object] = ["--kafka", broker.address, "--kafka-topic=rows"]
        race(bench, "Kafka, a JSON row a message", flags, "confluent-kafka, parsing nothing", read, MESSAGES)
    finally:
        broker.stop()


def s3(bench: Bench, parts: list[Any]) -> None:
    server = servers.s3_server().start()
    try:
        os.environ.update(servers.s3_variables(server))
        client = boto3.client("s3")
        client.create_bucket(Bucket="rows")
        for number, part in enumerate(parts):
            pq.write_table(part, body := io.BytesIO())
            client.put_object(Bucket="rows", Key=f"{number}.parquet", Body=body.getvalue())

        def read() -> None:
            for entry in client.list_objects_v2(Bucket="rows")["Contents"]:
                pq.read_table(io.BytesIO(client.get_object(Bucket="rows", Key=entry["Key"])["Body"].read()))

        race(bench, f"S3, {FILES} Parquet objects", ["--watch=s3://rows"], "boto3 and pyarrow", read)
    finally:
        server.stop()


def run(bench: Bench) -> None:
    table = flights(bench)
    # Files with the same content would be taken once.
    parts = [table[start : start + ROWS // FILES] for start in range(0, ROWS, ROWS // FILES)]
    with bench.folder() as folder, chdir(folder):
        kafka(bench, table)
        s3(bench, parts)
        for part in parts:
            write_deltalake("table", part, mode="append")
        flags: list[object] = ["--watch", folder / "table"]
        race(bench, f"Delta, {FILES} files", flags, "deltalake", lambda: DeltaTable("table").to_pyarrow_table())
        shutil.rmtree("table")
        pyarrow.csv.write_csv(table, "inbox/rows.csv")
        flags = ["--watch", folder / "inbox", "--watch-formats=csv"]
        race(bench, "A followed CSV file", flags, "pyarrow", lambda: pyarrow.csv.read_csv("inbox/rows.csv"))
