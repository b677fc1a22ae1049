from pathlib import Path

import pytest


@pytest.fixture
def save(tmp_path):
    """Write lines, text or bytes to a file, and return its path."""

    def save(content, name="site.csv"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def measured():
    """The folder of real measurement files, which are not part of the repository."""
    folder = Path(__file__).resolve().parents[3] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real measurement files are not on this machine")
    return folder
