import pytest


@pytest.fixture
def file(tmp_path):
    """Writes text or bytes, unchanged, and returns the path."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return write
