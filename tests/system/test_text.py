import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lca_pipeline.errors import InputError
from lca_pipeline.system.console import log
from lca_pipeline.system.text import MAX_JSON_DEPTH, read_json, read_text

TEXT = "onset\tcafé\n1\tœuf €\n"


@pytest.fixture
def warned(monkeypatch):
    warnings = []
    monkeypatch.setattr(log, "warning", lambda *words: warnings.append(words))
    return warnings


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_endings_give_the_same_text(tmp_path, encoding, ending, warned):
    path = tmp_path / "a.tsv"
    path.write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(path) == TEXT
    assert bool(warned) == (encoding == "cp1252")


@given(text=st.text(st.characters(codec="utf-8", exclude_characters="\0\r\x1a\ufeff")))
def test_utf8_is_never_taken_for_another_encoding(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_bytes(f"a{text}".encode())
    assert read_text(path) == f"a{text}"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04abc", "spreadsheet"),
        (gzip.compress(b"onset"), "gzip"),
        (b"{\\rtf1 onset}", "rich text"),
        (b"onset\tduration\n\0\0\0\0", "binary"),
        ("onset".encode("utf-16")[:-1], "damaged"),
        (b"/annex/objects/MD5E-s1--abc.tsv\n", "datalad get"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_text_is_named(tmp_path, content, message):
    (tmp_path / "a.tsv").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.tsv: .*{message}"):
        read_text(tmp_path / "a.tsv")


def test_missing_files_folders_and_unfetched_links(tmp_path):
    (tmp_path / "link").symlink_to(".git/annex/objects/xx")
    for name, message in (("link", "datalad get"), ("no", "not exist"), (".", "not an ordinary")):
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name)


def test_the_size_limit_is_exact(tmp_path):
    (tmp_path / "a").write_text("x" * 2048)
    assert len(read_text(tmp_path / "a", max_bytes=2048)) == 2048
    with pytest.raises(InputError, match=r"has 2\.0 kB; the limit is 1\.0 kB"):
        read_text(tmp_path / "a", max_bytes=1024)
    with pytest.raises(InputError, match="has 2,048 bytes; the limit is 2,047 bytes"):
        read_text(tmp_path / "a", max_bytes=2047)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"a": 1,\n}', "line 3, column 1"),
        ('{"a": 1, "a": 2}', "'a' is given twice"),
        ("[1]", "not an object"),
        (" \n", "empty"),
        ('{"a":' * 100_000, "nested"),
        ('{"a":' * (MAX_JSON_DEPTH + 1) + "1" + "}" * (MAX_JSON_DEPTH + 1), "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_in_json_are_named(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_json(tmp_path / "a.json")


def test_json_at_the_depth_limit_and_in_utf16_is_read(tmp_path):
    text = '{"é":' * MAX_JSON_DEPTH + "1" + "}" * MAX_JSON_DEPTH
    (tmp_path / "a.json").write_text(text, encoding="utf-16")
    assert read_json(tmp_path / "a.json") == json.loads(text)


@given(content=st.binary(max_size=60) | st.text('{}[]":,1e-a\\ \n').map(str.encode))
def test_any_bytes_give_an_object_or_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.json"
    path.write_bytes(content)
    try:
        assert isinstance(read_json(path), dict)
    except InputError as error:
        assert error.path == path
