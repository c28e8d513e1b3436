import gzip
import pickle

import pytest

from soroush_sched.errors import InputError, InputWarning
from soroush_sched.files import text
from soroush_sched.files.text import read_json, read_text, write_atomically

SAMPLE = "name,team\na,Zoë\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_unicode_encodings_and_gzip_give_the_same_text(path, encoding, pack):
    path.write_bytes(pack(SAMPLE.encode(encoding)))
    assert read_text(path) == SAMPLE


def test_a_code_page_is_assumed_with_a_warning_or_named(path):
    path.write_bytes(SAMPLE.encode("cp1252"))
    with pytest.warns(InputWarning, match="line 2.*Windows-1252"):
        assert read_text(path) == SAMPLE
    path.write_bytes("Вера".encode("cp1251"))
    assert read_text(path, "cp1251") == "Вера"
    with pytest.raises(InputError, match="unknown encoding"):
        read_text(path, "klingon")


def test_one_stray_byte_does_not_garble_a_utf8_file(path):
    path.write_bytes("Müller, Søren, Zo".encode() + "ë".encode("cp1252"))
    with pytest.warns(InputWarning):
        assert read_text(path) == "Müller, Søren, Zoë"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps({"a": 1}), "pickle"),
        (b"PK\x03\x04rest", "Excel"),
        (b"abc\0\0def", "binary"),
        (gzip.compress(b"x" * 99)[:-9], "damaged gzip"),
    ],
    ids=["pickle", "xlsx", "binary", "cut gzip"],
)
def test_what_is_not_text_is_named(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(path)


def test_a_missing_file_and_a_folder_are_input_errors(path):
    with pytest.raises(InputError, match="no such file"):
        read_text(path)
    with pytest.raises(InputError, match="folder"):
        read_text(path.parent)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_applies_after_decompression(path, monkeypatch, pack):
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    path.write_bytes(pack(b"x" * 1001))
    with pytest.raises(InputError, match="limit"):
        read_text(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [('{\n"a": 1,\n"b" 2}', "line 3"), ('{"a": 1, "a": 2}', "'a' appears twice"), ("[" * 100_000, "nested")],
    ids=["syntax", "repeat", "depth"],
)
def test_bad_json_is_explained(path, content, message):
    path.write_text(content)
    with pytest.raises(InputError, match=message):
        read_json(path)


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz"])
def test_a_write_makes_folders_and_leaves_only_the_file(tmp_path, name):
    target = tmp_path / "new" / name
    write_atomically(target, "old")
    write_atomically(target, SAMPLE)
    assert read_text(target) == SAMPLE
    assert list(target.parent.iterdir()) == [target]


def test_a_write_that_cannot_succeed_is_an_input_error(path):
    path.write_text("a file, not a folder")
    for target in (path / "below", path.parent):
        with pytest.raises(InputError, match="cannot write"):
            write_atomically(target, "x")
