import pytest


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    """The commands write under the working folder."""
    monkeypatch.chdir(tmp_path)
