import pytest


@pytest.fixture
def file(tmp_path):
    """Write text, with `|` for a line's end, or bytes; and give the path."""

    def write(content, name="t.csv"):
        is_text = isinstance(content, str)
        (tmp_path / name).write_bytes(content.replace("|", "\n").encode() if is_text else content)
        return tmp_path / name

    return write
