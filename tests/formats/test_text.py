import re

import pytest

from newtonpod.errors import InputError
from newtonpod.formats.text import read_text

TEXT = "name: Größe € é\nsteps: 3\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [("cp1252", ""), *((name, mark) for name in ["utf-8", *WIDE] for mark in ("", "\ufeff"))],
)
def test_encodings_and_line_ends(tmp_path, encoding, mark, newline):
    path = tmp_path / "mon café.yaml"
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
@pytest.mark.parametrize("text", ["", "1", "1\n2", "θ: 1\n"])
def test_short_files(tmp_path, encoding, text):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a", 100) == text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04\x14\0\0\0", "binary"),
        (bytes(64), "binary"),
        (b"\xff\xfea\0b", "damaged"),
        (b"a" * 101, "the limit is 100"),
    ],
)
def test_refused_content(tmp_path, content, message):
    path = tmp_path / "a"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"{re.escape(str(path))}.*{message}"):
        read_text(path, 100)


@pytest.mark.parametrize(
    ("name", "message"), [("absent", "no such file"), (".", "folder"), ("a" * 300, "file")]
)
def test_refused_paths(tmp_path, name, message):
    with pytest.raises(InputError, match=f"{re.escape(str(tmp_path / name))}: .*{message}"):
        read_text(tmp_path / name, 100)
