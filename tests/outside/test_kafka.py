"""Kafka as a source, against noida-db and confluent-kafka."""

import json
import shutil
import signal
from pathlib import Path

import pyarrow as pa
import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic
from servers import holds, kafka_broker, kill_again_and_again, metric, rows, warns
from support import Daemon, ansps, wait_for

pytestmark = pytest.mark.usefixtures("every_source")


class Topic:
    def __init__(self, server):
        self.server = server
        self.settings = {"bootstrap.servers": server.address, "log_level": 0}
        self.flags = ["--kafka", server.address, "--kafka-topic", "rows"]

    def manage(self, action, *arguments):
        admin = AdminClient(self.settings)
        for future in getattr(admin, action)(list(arguments)).values():
            future.result(30)

    def create(self, partitions=3):
        self.manage("create_topics", NewTopic("rows", partitions, 1))

    def send(self, *messages, partition=0):
        producer = Producer(self.settings)
        for message in messages:
            producer.produce("rows", message, partition=partition)
        assert producer.flush(30) == 0

    def send_rows(self, start, stop, partition=0):
        self.send(*map(json.dumps, rows(start, stop).to_pylist()), partition=partition)


@pytest.fixture
def topic():
    server = kafka_broker().start()
    yield Topic(server)
    server.stop()


def arrow(table):
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def test_every_kind_of_message_is_stored_and_a_bad_one_is_named(topic, serve):
    daemon = serve(*topic.flags)
    warns(daemon, "rows is waited for")
    topic.create(2)
    spread = json.dumps(rows(20, 21).to_pylist()[0], indent=2)
    several = "\n".join(map(json.dumps, rows(21, 25).to_pylist()))
    topic.send(arrow(rows(0, 20)), spread, None, several, json.dumps(rows(25, 30).to_pylist()))
    topic.send("{oops", arrow(rows(0, 20))[:-30], b"\0\0\0\0\1avro", "| no:1", partition=1)
    topic.send_rows(30, 40, partition=1)
    topic.manage("create_partitions", NewPartitions("rows", 3))
    topic.send_rows(40, 50, partition=2)
    holds(daemon, range(50))
    bad = daemon.status()["recent_rejections"]
    assert sorted((it["from"], it["place"]) for it in bad) == [("topic rows, partition 1", at) for at in range(4)]

    group = Consumer(topic.settings | {"group.id": "ansps"})
    partitions = [TopicPartition("rows", number) for number in range(3)]
    wait_for(lambda: [it.offset for it in group.committed(partitions, 10)] == [5, 14, 10], 30)
    group.close()
    assert metric(daemon, "kafka_lag") == 0
    assert not any("Kafka" in text for text in daemon.status()["warnings"])


def test_only_committed_transactions_are_read(topic, serve):
    topic.create(1)
    # They come before the start. To any consumer that is past an abort, noida-db hides that producer's next commit.
    producer = Producer(topic.settings | {"transactional.id": "writer"})
    producer.init_transactions(30)
    for start, end in enumerate([producer.commit_transaction, producer.abort_transaction] * 2):
        producer.begin_transaction()
        for row in rows(10 * start, 10 * start + 10).to_pylist():
            producer.produce("rows", json.dumps(row))
        producer.flush(30)
        end(30)
    daemon = serve(*topic.flags)
    holds(daemon, [*range(10), *range(20, 30)])
    wait_for(lambda: metric(daemon, "kafka_lag") == 0, 30)
    daemon.__exit__()
    topic.send_rows(40, 41)
    daemon = serve(*topic.flags)
    holds(daemon, [*range(10), *range(20, 30), 40])
    assert metric(daemon, "kafka_losses_total") == 0


def test_kills_lose_and_double_nothing(topic):
    def load(turn):
        start = 30_000 * turn
        topic.send_rows(start, start + 10_000, partition=turn % 3)
        topic.send(arrow(rows(start + 10_000, start + 30_000)), partition=turn % 2)

    topic.create()
    with kill_again_and_again(lambda: Daemon(*topic.flags), load) as daemon:
        holds(daemon, range(12 * 30_000))
        assert metric(daemon, "kafka_losses_total") == 0


def test_an_outage_is_shown_and_waited_out(topic, serve):
    topic.create()
    topic.send_rows(0, 100)
    daemon = serve(*topic.flags)
    holds(daemon, range(100))
    topic.server.stop()
    warns(daemon, "cannot be read now")
    assert metric(daemon, "kafka_failing") == 1
    topic.server.start()
    topic.send_rows(100, 200)
    holds(daemon, range(200))
    wait_for(lambda: metric(daemon, "kafka_failing") == 0, 30)
    topic.server.stop()
    daemon.process.terminate()
    assert daemon.process.wait(20) == 0


@pytest.mark.parametrize("count", [10, 100, 300])
def test_a_topic_made_anew_is_read_from_its_start_with_a_warning(topic, serve, count):
    topic.create(1)
    topic.send_rows(0, 100)
    with Daemon(*topic.flags) as daemon:
        holds(daemon, range(100))
    topic.server.stop()
    shutil.rmtree("broker")
    topic.server.start()
    topic.create(1)
    topic.send_rows(100, 100 + count)
    daemon = serve(*topic.flags)
    warns(daemon, "made anew")
    holds(daemon, range(100 + count))


def test_a_topic_made_anew_under_a_live_daemon_loses_nothing(topic, serve):
    topic.create(1)
    topic.send_rows(0, 100)
    daemon = serve(*topic.flags)
    holds(daemon, range(100))
    # So that it sees nothing of the time in between.
    daemon.process.send_signal(signal.SIGSTOP)
    topic.manage("delete_topics", "rows")
    topic.create(1)
    topic.send_rows(100, 400)
    daemon.process.send_signal(signal.SIGCONT)
    warns(daemon, "made anew")
    holds(daemon, range(400))


def test_offsets_that_were_dropped_are_named(topic, serve):
    topic.create(1)
    topic.send_rows(0, 100)
    with Daemon(*topic.flags) as daemon:
        holds(daemon, range(100))
    topic.send_rows(100, 150)
    topic.send_rows(150, 200)
    topic.manage("delete_records", TopicPartition("rows", 0, 150))
    daemon = serve(*topic.flags)
    warns(daemon, "dropped the offsets 100 to 149")
    holds(daemon, [*range(100), *range(150, 200)])


def test_no_secret_is_shown(topic, serve):
    secret = "hunter2-hunter2"
    settings = ["security.protocol=SASL_SSL", "sasl.mechanism=SCRAM-SHA-256", "sasl.username=me", "debug=all"]
    flags = [f"--kafka-option={setting}" for setting in [*settings, f"sasl.password={secret}"]]
    daemon = serve(*topic.flags, *flags, "--log-level", "debug")
    assert "SSL" in warns(daemon, "cannot be read now").upper()
    shown = [daemon.call(route).decode() for route in ["/v1/status", "/metrics", "/"]] + [Path("log").read_text()]
    for wrong in [secret, f"sasl.pasword={secret}", f"isolation.level={secret}"]:
        Path("ansps.toml").write_text(f'kafka = "127.0.0.1:1"\nkafka_topic = "rows"\nkafka_option = ["{wrong}"]')
        with pytest.raises(AssertionError, match="--kafka-option") as refusal:
            ansps("config", "check", "ansps.toml")
        shown.append(str(refusal.value).split("\n")[0])
    assert not any(secret in text for text in shown)
