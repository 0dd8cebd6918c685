import pytest


@pytest.fixture
def file(tmp_path):
    """Writes a log, and gives its path."""

    def file(text):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return tmp_path / "log.csv"

    return file
