"""The real `colony app`, started by the tests, and a real Chromium to drive it."""

import os
import shutil
import sys

import pytest

from tests.app.visit import OFFLINE, App, Visit
from tests.clusters import Processes


@pytest.fixture
def processes(tmp_path):
    yield (own := Processes(tmp_path))
    own.close()


@pytest.fixture(scope="package")
def app(tmp_path_factory):
    """COLONY_PYTHON may name another installation to try."""
    python = os.environ.get("COLONY_PYTHON", sys.executable)
    processes = Processes(tmp_path_factory.mktemp("app"), python)
    yield App(processes)
    processes.close()


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    assert shutil.which("chromium"), "these tests need Debian's package chromium"
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        yield browser
        browser.close()


@pytest.fixture
def visit(app, chromium, tmp_path):
    """Every visit must also stay on the page's own address, and meet no error."""
    before = len(app.process.said())
    with chromium.new_context(viewport={"width": 1366, "height": 768}) as context:
        yield (own := Visit(context.new_page(), app.address, tmp_path))
    assert not own.errors
    assert all(url.startswith((app.address, "data:")) for url in own.requests)
    assert "Traceback" not in app.process.said()[before:], app.process.said()[before:]
