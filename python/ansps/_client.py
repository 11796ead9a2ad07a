"""A daemon's HTTP port."""

import http.client
import json
import os
import ssl
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from urllib.parse import urlencode, urlsplit

from ._data import arrow_table, in_kind, kind_of
from ._model import Model, from_bytes
from ._warnings import warn

# A request has at most about this many bytes and rows, which is well within what a daemon takes.
_PART_BYTES = 16 << 20
_PART_ROWS = 100_000
# The daemon is busy or cannot write now, or a proxy cannot reach it.
_PASSING = {408, 502, 503, 504, 507}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0


class DaemonError(OSError):
    """The daemon cannot be reached, or cannot do what was asked for now."""


def _parts(table: Any) -> Iterator[tuple[int, bytes]]:
    """Arrow streams, each after the position of its first row. Their cuts depend on the rows alone."""
    import pyarrow as pa

    for start in range(0, table.num_rows, _PART_ROWS):
        pending = [(start, min(_PART_ROWS, table.num_rows - start))]
        while pending:
            first, count = pending.pop()
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema) as writer:
                writer.write_table(table.slice(first, count).combine_chunks())
            if sink.tell() > _PART_BYTES and count > 1:
                pending += [(first + count // 2, count - count // 2), (first, count // 2)]
            else:
                yield first, sink.getvalue().to_pybytes()


def _sendable(data: Any) -> Any:
    """A slice of a view of strings would be sent with the whole column's text."""
    import pyarrow as pa

    table = arrow_table(data)
    for at, column in enumerate(table.schema):
        if pa.types.is_string_view(column.type):
            table = table.set_column(at, column.name, table.column(at).cast(pa.large_string()))
    return table


class Client:
    """Sends rows to a daemon, and asks it for scores, its status and its model.

    `token` defaults to the variable ANSPS_TOKEN. An https URL is checked against `ca_file`, or else against the
    system's. A request is tried again for up to `retry_for` seconds while the daemon is away or busy.

    >>> client = ansps.Client("http://127.0.0.1:26580")  # doctest: +SKIP
    >>> client.send(pd.DataFrame({"age": [31, 64], "label": [0, 1]}))["stored"]  # doctest: +SKIP
    2
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:26580",
        *,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        timeout: float = 120,
        retry_for: float = 60,
    ) -> None:
        self._url = urlsplit(url if "://" in url else f"{'https' if ca_file else 'http'}://{url}")
        if self._url.scheme not in ("http", "https") or not self._url.hostname or self._url.username:
            raise ValueError("the URL must be http://HOST:PORT or https://HOST:PORT, and a token goes in token=")
        if ca_file and self._url.scheme == "http":
            raise ValueError("ca_file needs an https URL")
        self._token = (token or os.environ.get("ANSPS_TOKEN", "")).strip()
        if not all("!" <= character <= "~" for character in self._token):
            raise ValueError("a token is printable ASCII with no spaces")
        self._ca_file = ca_file
        self._timeout = timeout
        self._retry_for = retry_for
        self._has_answered = False

    def __repr__(self) -> str:
        return f"ansps.Client({self._url.geturl()!r})"

    def _connect(self) -> http.client.HTTPConnection:
        if self._url.scheme == "http":
            connection = http.client.HTTPConnection(self._url.netloc, timeout=self._timeout)
        else:
            context = ssl.create_default_context(cafile=self._ca_file)
            connection = http.client.HTTPSConnection(self._url.netloc, timeout=self._timeout, context=context)
        connection.connect()
        return connection

    def _exchange(self, path: str, body: bytes | None, key: str | None, may_repeat: bool) -> tuple[int, bytes]:
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        headers |= {"Idempotency-Key": key} if key else {}
        connection = self._connect()
        try:
            connection.request("GET" if body is None else "POST", self._url.path.rstrip("/") + path, body, headers)
            response = connection.getresponse()
            return response.status, response.read()
        except (OSError, http.client.HTTPException) as error:
            if may_repeat:
                raise
            raise DaemonError(f"the answer to {path} was lost, so it may have been done; see status()") from error
        finally:
            connection.close()

    def _ask(
        self, path: str, body: bytes | None = None, key: str | None = None, may_repeat: bool = True
    ) -> tuple[int, bytes]:
        started = time.monotonic()
        pause = _FIRST_PAUSE
        while True:
            try:
                status, answer = self._exchange(path, body, key, may_repeat)
                self._has_answered = True
                # A proxy that gives up does not know whether the daemon went on.
                if status not in _PASSING or (not may_repeat and status != 503):
                    return status, answer
                cause = _error_in(status, answer)
            except (DaemonError, ssl.SSLCertVerificationError, FileNotFoundError):
                raise
            except (OSError, http.client.HTTPException) as error:
                cause = str(error)
            # A daemon that has never answered is more likely a wrong address than a restart.
            if time.monotonic() - started >= (self._retry_for if self._has_answered else min(self._retry_for, 5)):
                raise DaemonError(f"gave up on {self._url.geturl()}: {cause}")
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _call(self, path: str, body: bytes | None = None, key: str | None = None, may_repeat: bool = True) -> bytes:
        return _checked(*self._ask(path, body, key, may_repeat))

    def send(self, table: Any, *, key: str | None = None) -> dict[str, int]:
        """Stores a table's rows exactly once, however often a request has to be tried.

        To send the same table safely again from another call, after a crash say, give both calls the same `key`.
        It returns how many rows were `stored`, `duplicates` and `rejected`. Rejected rows give a warning, or an error
        if they are all.
        """
        key = uuid.uuid4().hex if key is None else uuid.uuid5(uuid.NAMESPACE_URL, str(key)).hex
        counts = Counter(stored=0, duplicates=0, rejected=0)
        first_fault = None
        for first, body in _parts(_sendable(table)):
            status, answer = self._ask("/v1/samples", body, f"{key}/{first}")
            # A part whose every row is rejected has the same account as any other.
            receipt = json.loads(answer if status == 422 and b'"rejected"' in answer else _checked(status, answer))
            for fault in receipt.pop("errors")[:1]:
                first_fault = first_fault or f"at position {first + fault['row'] - 1}: {fault['error']}"
            counts.update(receipt)
        if first_fault and counts["stored"] + counts["duplicates"] == 0:
            raise ValueError(f"every row was rejected; the first {first_fault}")
        if first_fault:
            warn([f"{counts['rejected']} rows were rejected; the first {first_fault}"])
        return dict(counts)

    def predict(self, table: Any) -> Any:
        """A table of the input's kind, with each row's `score`, and any `label`, `probability`, `lower` and `upper`.

        A daemon with an id column holds the rows that have an id, until `label` completes them.
        """
        import pyarrow as pa

        predictions: list[dict[str, Any]] = []
        messages: dict[str, None] = {}
        for _, body in _parts(_sendable(table)):
            answer = json.loads(self._call("/v1/predict", body, uuid.uuid4().hex))
            predictions += answer["predictions"]
            for kind in ("missing", "wild"):
                if names := answer[f"{kind}_features"]:
                    messages[f"the columns {names} have {kind} values, which count as nulls"] = None
        for at, prediction in enumerate(predictions):
            if "error" in prediction:
                raise ValueError(f"the row at position {at}: {prediction['error']}")
        # As texts, both would be true.
        if all(prediction.get("label") in ("false", "true") for prediction in predictions):
            predictions = [prediction | {"label": prediction["label"] == "true"} for prediction in predictions]
        warn(messages)
        result = in_kind(
            arrow_table(predictions) if predictions else pa.table({"score": pa.array([], "float64")}), kind_of(table)
        )
        if hasattr(result, "index"):
            result.index = table.index
        return result

    def label(self, ids: Iterable[Any], labels: Iterable[Any], *, key: str | None = None) -> dict[str, int]:
        """Completes held rows, or corrects their labels. It returns `send`'s counts, and how many were `joined`."""
        options = self.status()["options"]
        if not options.get("id_column"):
            raise ValueError("the daemon has no --id-column, so no row waits for a label")
        return self.send({options["id_column"]: list(ids), options["label_column"] or "label": list(labels)}, key=key)

    def forget(
        self,
        *,
        rows: tuple[int, int] | None = None,
        ids: Iterable[Any] | None = None,
        file: str | os.PathLike[str] | None = None,
        where: Mapping[str, Any] | None = None,
        dry_run: bool = False,
    ) -> int:
        """Forgets the rows that meet all that is given, and returns how many they are.

        `rows` counts from 1, with both ends. `file` is a watched file's path as the daemon sees it.
        """
        if isinstance(ids, str):
            raise TypeError("ids must be a list of ids, and not one text")
        selection = {
            "rows": None if rows is None else f"{rows[0]}-{rows[1]}",
            "ids": None if ids is None else [str(each) for each in ids],
            "file": None if file is None else os.fspath(file),
            "where": {column: None if value is None else str(value) for column, value in (where or {}).items()},
            "dry_run": bool(dry_run),
        }
        return json.loads(self._call("/v1/forget", json.dumps(selection).encode(), may_repeat=dry_run))["rows"]

    def status(self) -> dict[str, Any]:
        """What `ansps status --json` prints."""
        return json.loads(self._call("/v1/status"))

    def model(self) -> Model:
        """The model that is served now, to score rows here."""
        return from_bytes(self._call("/v1/model/file"))

    def export(self, format: str = "json") -> bytes:
        """The same as json, onnx, onnx-sparse, parquet or liblinear."""
        return self._call(f"/v1/model?{urlencode({'format': format})}")


def _error_in(status: int, answer: bytes) -> str:
    try:
        return json.loads(answer)["error"]
    except (ValueError, KeyError, TypeError):
        return f"HTTP {status}: {answer[:200]!r}"


def _checked(status: int, answer: bytes) -> bytes:
    if status == 200:
        return answer
    kinds = {400: ValueError, 401: PermissionError, 403: PermissionError, 413: ValueError, 422: ValueError}
    raise kinds.get(status, DaemonError)(_error_in(status, answer))
