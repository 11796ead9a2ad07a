"""S3 as a source and for exports, against moto and against a small server that misbehaves."""

import io
import json
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs, urlparse

import boto3
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from servers import holds, kill_again_and_again, metric, rows, s3_server, s3_variables
from support import Daemon, ansps, result, wait_for

pytestmark = pytest.mark.usefixtures("every_source")


def encoded(table, write=pq.write_table):
    write(table, buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.fixture
def s3(monkeypatch):
    server = s3_server().start()
    for name, value in s3_variables(server).items():
        monkeypatch.setenv(name, value)
    client = boto3.client("s3")
    client.create_bucket(Bucket="rows")
    client.put = lambda key, body: client.put_object(Bucket="rows", Key=key, Body=body)
    yield client
    server.stop()


def test_a_prefix_is_watched_and_nothing_is_downloaded_twice(s3, serve):
    flags = ["--watch", "s3://rows/in", "--watch-formats", "parquet,csv"]
    s3.put("in/day=1/a b%20+é.parquet", encoded(rows(0, 100)))
    s3.put("in/log.csv", encoded(rows(100, 200), pyarrow.csv.write_csv).rstrip())
    for skipped in ["in/_temporary/a.parquet", "inner/a.parquet", "in/ice/data/a.parquet"]:
        s3.put(skipped, encoded(rows(900, 901)))
    s3.put("in/ice/metadata/v1.metadata.json", b"{}")
    s3.put("in/folder/", b"")
    with Daemon(*flags) as daemon:
        holds(daemon, range(200))
        assert ["Iceberg" in it["error"] for it in daemon.status()["bad_files"]] == [True]
        s3.put("in/log.csv", encoded(rows(100, 250), pyarrow.csv.write_csv))
        holds(daemon, range(250))
        daemon.process.terminate()
        daemon.process.wait()
    s3.put("in/z.parquet", encoded(rows(250, 260)))
    daemon = serve(*flags)
    holds(daemon, range(260))
    assert metric(daemon, "s3_downloads_total") == 1
    assert "inside an Iceberg table" in ansps("train", "s3://rows/in/ice/data", check=False).stderr


def test_commands_read_objects_and_the_daemon_exports_there(s3, serve):
    for start in range(0, 1000, 100):
        s3.put(f"in/{start}.parquet", encoded(rows(start, start + 100)))
    pq.write_table(rows(0, 1000), "all.parquet")
    assert result("train", "s3://rows/in/", "--model", "model")["objective"] == pytest.approx(
        result("train", "all.parquet")["objective"], rel=1e-3
    )
    assert result("replay", "s3://rows/in")["rows"] == 1000
    scores = [ansps("predict", "--model", "model", path).stdout for path in ["s3://rows/in", "all.parquet"]]
    assert scores[0] == scores[1]
    assert result("train", "s3://rows/in/0.parquet")["rows"] == 100
    assert "the bucket does not exist" in ansps("train", "s3://other/in", check=False).stderr

    daemon = serve("--watch", "s3://rows/in", "--export", "json", "--export-to", "s3://rows/out")
    daemon.settled(1000)
    daemon.call("/v1/checkpoint", b"")
    s3.download_file("rows", "out/latest.ansps", "shipped")
    assert Path("shipped").read_bytes() == Path("ansps-data/checkpoints/latest.ansps").read_bytes()
    assert json.load(s3.get_object(Bucket="rows", Key="out/latest.json")["Body"])["rows"] == 1000


def test_kills_lose_and_double_nothing(s3):
    def load(turn):
        s3.put("in/history.parquet", encoded(rows(0, 20_000 * (turn + 1))))
        s3.put(f"in/{turn}.parquet", encoded(rows(240_000 + 10_000 * turn, 250_000 + 10_000 * turn)))

    with kill_again_and_again(lambda: Daemon("--watch", "s3://rows/in"), load) as daemon:
        holds(daemon, range(360_000))


def test_a_delta_table_in_a_bucket(s3, serve):
    options = {"allow_http": "true", "conditional_put": "etag"}
    write_deltalake("s3://rows/lake/table", rows(0, 300), storage_options=options)
    daemon = serve("--watch", "s3://rows/lake")
    holds(daemon, range(300))
    write_deltalake("s3://rows/lake/table", rows(300, 400), mode="append", storage_options=options)
    DeltaTable("s3://rows/lake/table", storage_options=options).delete("n < 50")
    holds(daemon, range(50, 400))
    assert result("train", "s3://rows/lake/table")["rows"] == 350


class Moody(BaseHTTPRequestHandler):
    """Lists `server.objects` in pages, and answers the nth request for a key with `server.moods[key][n]`."""

    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def answer(self, status, body, share=1.0):
        self.send_response(status)
        for name, value in [("Content-Length", len(body)), ("ETag", f'"{hash(body)}"')]:
            self.send_header(name, str(value))
        self.send_header("Last-Modified", "Mon, 01 Jan 2024 00:00:00 GMT")
        self.end_headers()
        self.wfile.write(body[: int(share * len(body))])
        self.close_connection = share < 1

    def do_GET(self):
        url = urlparse(self.path)
        key = url.path.removeprefix("/rows").lstrip("/")
        objects = self.server.objects
        self.server.requests[key] += 1
        moods = self.server.moods.get(key, [])
        mood = moods.pop(0) if moods else None
        if isinstance(mood, tuple):
            self.answer(mood[0], f"<Error><Code>{mood[1]}</Code><Token>dummy-secret</Token></Error>".encode())
        elif isinstance(mood, bytes):
            old, objects[key] = objects[key], mood
            self.answer(200, old, share=0.5)
        elif key:
            self.answer(200, objects[key])
        else:
            start = int(parse_qs(url.query).get("continuation-token", [0])[0])
            page = [
                f"<Contents><Key>{key}</Key><Size>{len(body)}</Size><ETag>{hash(body)}</ETag>"
                "<LastModified>2024-01-01T00:00:00Z</LastModified></Contents>"
                for key, body in list(objects.items())[start : start + 1000]
            ]
            if start + 1000 < len(objects):
                page.append(f"<NextContinuationToken>{start + 1000}</NextContinuationToken>")
            self.answer(200, f"<ListBucketResult>{''.join(page)}</ListBucketResult>".encode())


@pytest.fixture
def moody(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Moody) as server:
        server.objects, server.moods, server.requests = {}, {}, Counter()
        threading.Thread(target=server.serve_forever).start()
        for name, value in s3_variables(SimpleNamespace(address=f"127.0.0.1:{server.server_port}")).items():
            monkeypatch.setenv(name, value)
        yield server
        server.shutdown()


def test_a_listing_of_a_hundred_pages_is_read_to_its_end(moody, serve):
    moody.objects |= {f"_old/{number}": b"x" for number in range(100_000)} | {"last": encoded(rows(0, 100))}
    moody.moods[""] = [None, None, (500, "InternalError")]
    holds(serve("--watch", "s3://rows"), range(100))


def test_throttling_and_objects_that_change_or_vanish(moody, serve):
    for number, key in enumerate(["slow", "changing", "vanishing", "last"]):
        moody.objects[key] = encoded(rows(100 * number, 100 * number + 100))
    moody.moods |= {"slow": [(503, "SlowDown")] * 3}
    moody.moods |= {"changing": [encoded(rows(400, 500))], "vanishing": [(404, "NoSuchKey")] * 100}
    daemon = serve("--watch", "s3://rows")
    holds(daemon, [*range(100), *range(300, 500)])
    wait_for(lambda: daemon.status()["bad_files"] == [], 30)
    assert (moody.requests["slow"], moody.requests["last"]) == (4, 1)


def test_wrong_keys_and_no_keys_are_named(moody, serve, monkeypatch):
    moody.moods[""] = [(403, "SignatureDoesNotMatch")] * 100
    daemon = serve("--watch", "s3://rows")
    error = wait_for(lambda: daemon.status()["bad_files"], 30)[0]["error"]
    assert "refuses the keys" in error and "dummy-secret" not in error + Path("log").read_text()
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    # Should the refusal ever fail, the request for credentials stays on loopback.
    monkeypatch.setenv("AWS_METADATA_ENDPOINT", f"http://127.0.0.1:{moody.server_port}")
    assert "S3 needs keys" in ansps("train", "s3://rows/in", check=False).stderr
