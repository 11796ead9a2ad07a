"""A Kafka broker and an S3 server on loopback, and rows that show whether any was lost or doubled."""

import importlib.util
import json
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from support import ansps, free_port, wait_for


def rows(start, stop):
    n = np.arange(start, stop)
    x = np.sin(n * 1.7).round(3)
    return pa.table({"label": (x > 0).astype(int), "n": n, "x": x})


def stored():
    return json.loads(f"[{','.join(ansps('store', 'dump').stdout.splitlines())}]")


def number(row):
    return row["features"].get("n", 0)


def stored_numbers():
    return sorted(map(number, stored()))


def holds(daemon, numbers):
    """Waits until the store has exactly the rows with these numbers."""
    wanted = sorted(numbers)
    wait_for(lambda: daemon.status()["stored_rows"] == len(wanted) and stored_numbers() == wanted, 40)


def warns(daemon, words):
    return wait_for(lambda: [text for text in daemon.status()["warnings"] if words in text], 40)[0]


def metric(daemon, name):
    return float(re.search(rf"^ansps_{name} (.*)", daemon.call("/metrics").decode(), re.M)[1])


def kill_again_and_again(start, load, turns=12):
    """Gives work with `load(turn)`, and kills each daemon at another moment of it. Returns the last, which lives."""
    random = np.random.default_rng(0)
    for turn in range(turns):
        load(turn)
        with start():
            time.sleep(random.uniform(0, 0.8) ** 2)
    return start()


class Server:
    def __init__(self, command):
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.command = [str(word).format(port=self.port) for word in command]

    def start(self):
        with open(f"server-{self.port}.log", "a") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)
        wait_for(self.is_up, 60)
        return self

    def is_up(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        self.process.terminate()
        self.process.wait()


def kafka_broker():
    binary = Path(importlib.util.find_spec("noida_db").origin).with_name("noida-db")
    binary.chmod(0o755)
    options = ["--only", "kafka", "--host", "127.0.0.1", "--kafka-port", "{port}", "--data-dir", "broker"]
    return Server([binary, "start", *options])


def s3_server():
    return Server([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", "{port}"])


def s3_variables(server):
    return {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": f"http://{server.address}",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
