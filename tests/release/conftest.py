import sys

import pytest

from release.user import blank_pictures


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """Work in an empty folder, and render no pictures."""
    monkeypatch.chdir(tmp_path)
    # A configuration that names a user's class adds its folder to the path.
    monkeypatch.setattr(sys, "path", list(sys.path))
    with blank_pictures():
        yield tmp_path
