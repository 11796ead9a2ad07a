"""The second set of tests: ansps on the reference data, and against other programs. `.ci/run` runs it."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest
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
