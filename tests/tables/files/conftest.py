import pytest

from dag2est.tables.files import ReadOptions, read_table


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it back."""

    def write_and_read(content, wanted=(), name="d.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, wanted, ReadOptions(**options))

    return write_and_read


@pytest.fixture
def columns():
    """A table's columns as lists, with None where a value is missing."""
    return lambda table: table.frame.astype(object).where(table.frame.notna(), None).to_dict("list")
