import shutil

import pytest

from tests.clusters import CHECKOUT


@pytest.fixture
def in_a_checkout(colony, tmp_path, monkeypatch, forget_own_models):
    """An empty folder but for the examples."""
    shutil.copytree(CHECKOUT / "examples", tmp_path / "examples")
    monkeypatch.setenv("COLUMNS", "110")
