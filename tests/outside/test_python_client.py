"""`ansps.Client` against a real daemon."""

import socket
import subprocess
import threading
from contextlib import suppress

import ansps
import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import code_blocks, wait_for


def rows(count):
    x = np.random.default_rng(0).normal(size=count)
    return pd.DataFrame({"x": x, "user": [f"u{n % 5}" for n in range(count)], "label": x > 0})


def lossy_proxy(listener, address):
    """Passes requests on, and loses every other answer."""
    with suppress(OSError):
        for turn in range(100):
            with (
                listener.accept()[0] as client,
                socket.create_connection(address) as daemon,
                client.makefile("rb") as request,
            ):
                head = b"".join(iter(request.readline, b"\r\n"))
                length = int(head.lower().split(b"content-length:")[1].split()[0])
                daemon.sendall(head + b"Connection: close\r\n\r\n" + request.read(length))
                answer = b"".join(iter(lambda daemon=daemon: daemon.recv(1 << 16), b""))
                client.sendall(answer if turn % 2 else b"")


def test_a_table_is_stored_once_though_answers_are_lost_and_a_forgetting_is_not_repeated(serve):
    daemon = serve()
    host, port = daemon.http.split(":")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=lossy_proxy, args=[listener, (host, int(port))], daemon=True).start()
        client = ansps.Client(f"127.0.0.1:{listener.getsockname()[1]}")
        table = pl.from_pandas(rows(250_000))
        for _ in range(2):
            counts = client.send(table, key="the table")
            assert counts["stored"] + counts["duplicates"] == daemon.status()["stored_rows"] == 250_000
        with pytest.raises(ansps.DaemonError, match="may have been done"):
            client.forget(rows=(1, 10))
    assert daemon.status()["stored_rows"] == 249_990


def test_it_predicts_labels_and_forgets_with_a_token_and_tls(serve, tmp_path):
    make_certificate = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=localhost -addext"
    subprocess.run([*make_certificate.split(), "subjectAltName=IP:127.0.0.1"], check=True, capture_output=True)
    (tmp_path / "token").write_text("secret")
    daemon = serve("--tls-cert=cert", "--tls-key=key", "--token-file=token", "--id-column=request", "--loss=logistic")
    url = f"https://{daemon.http}"
    with pytest.raises(PermissionError):
        ansps.Client(url, ca_file="cert").status()
    with pytest.raises(OSError, match="certificate"):
        ansps.Client(url, token="secret").status()

    client = ansps.Client(url, token="secret", ca_file="cert")
    table = rows(500).assign(request=range(500)).set_axis(range(1000, 1500))
    assert client.predict(table.drop(columns="label")).index.equals(table.index)
    assert client.status()["held_rows"] == 500
    assert client.label(table["request"], table["label"])["joined"] == 500
    assert client.forget(where={"user": "u1"}, dry_run=True) == client.forget(where={"user": "u1"}) == 100
    assert client.forget(ids=np.array([0, 1, 2])) == 2
    wait_for(lambda: client.status()["status"] == "converged")
    features = table[["x", "user"]]
    assert (
        client.model().predict(features[table["user"] != "u1"]) == table["label"][table["user"] != "u1"]
    ).mean() > 0.95
    with pytest.warns(ansps.DataWarning, match="1 rows were rejected; the first at position 1"):
        client.send({"x": [1.0, np.inf], "label": [True, False]})
    with pytest.raises(ValueError, match="no row matches"):
        client.forget(ids=["nobody"])


def test_the_guide_s_examples_run(serve):
    daemon = serve("--loss=logistic")
    exec("".join(code_blocks("docs/python.md", "python")).replace("127.0.0.1:26580", daemon.http), {})
    assert 2000 < daemon.status()["stored_rows"] < 3000
