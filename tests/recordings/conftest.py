import pytest

from tests.recordings.files import read_paths


@pytest.fixture
def read(tmp_path):
    """Takes a file's content, or a dict from names to contents for files to join."""

    def read(content, **options):
        files = content if isinstance(content, dict) else {"recording": content}
        paths = [tmp_path / str(number) for number in range(len(files))]
        for path, each in zip(paths, files.values(), strict=True):
            path.write_bytes(each if isinstance(each, bytes) else each.encode())
        return read_paths(paths, list(files), **options)

    return read
