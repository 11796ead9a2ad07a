"""The second set of tests: ansps on the reference data, and against other programs. `.ci/run` runs it."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import support
from support import Daemon


def pytest_collection_modifyitems(items):
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.reference)


@pytest.fixture(scope="session")
def data():
    return Path(os.environ["REFERENCE_DATA"]).resolve()


@pytest.fixture(autouse=True)
def _work_in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def serve():
    with ExitStack() as daemons:
        yield lambda *options: daemons.enter_context(Daemon(*options))


@pytest.fixture
def every_source(monkeypatch):
    """Runs the wheel's command, since the plain binary has no Kafka, S3 or Delta."""
    monkeypatch.setattr(support, "BINARY", os.environ.get("FULL_BINARY", Path(sys.executable).with_name("ansps")))
