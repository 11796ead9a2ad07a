"""Running the binary, and reading its docs."""

import json
import os
import re
import socket
import subprocess
import threading
import time
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("BINARY", ROOT / "target/debug/ansps")).resolve()


def ansps(*arguments, check=True):
    done = subprocess.run([BINARY, *map(str, arguments)], capture_output=True, text=True, timeout=600)
    assert done.returncode in ((0,) if check else (0, 1)), done.stderr
    return done


def result(*arguments):
    return json.loads(ansps(*arguments, "--json").stdout)


def predictions(model, *arguments):
    """The labels as text, and the other columns as lists of numbers."""
    labels, *numbers = zip(
        *(line.split("\t") for line in ansps("predict", "--model", model, *arguments).stdout.splitlines()), strict=True
    )
    return list(labels), *([float(number) for number in column] for column in numbers)


def wait_for(look, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)


class Daemon:
    """A daemon in the working directory, watching `inbox`. Leaving the block kills it."""

    def __init__(self, *options):
        Path("inbox").mkdir(exist_ok=True)
        command = [BINARY, "serve", "--watch", "inbox", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"]
        with open("log", "w") as log:
            self.process = subprocess.Popen([*command, "--log-format", "json", *map(str, options)], stderr=log)
        ready = wait_for(lambda: re.search(r'"ready","socket":"(.*?)","http":"(.*?)"', Path("log").read_text()), 30)
        self.socket, self.http = ready.groups()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def call(self, path, body=None):
        with urllib.request.urlopen(f"http://{self.http}{path}", body, timeout=60) as response:
            return response.read()

    def status(self):
        return json.loads(self.call("/v1/status"))

    def settled(self, rows):
        return wait_for(lambda: (now := self.status())["stored_rows"] == rows and now["status"] == "converged" and now)

    def connect(self):
        host, port = self.socket.split(":")
        return socket.create_connection((host, int(port)), timeout=60)

    def say(self, text):
        with self.connect() as connection:
            threading.Thread(
                target=lambda: (connection.sendall(text.encode()), connection.shutdown(socket.SHUT_WR))
            ).start()
            return connection.makefile().read().splitlines()
