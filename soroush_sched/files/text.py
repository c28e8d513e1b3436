"""Bytes to text and back: compression, encodings, size limits and atomic writes."""

import codecs
import contextlib
import gzip
import json
import os
import re
import tempfile
import tomllib
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from soroush_sched.errors import InputError, InputWarning

MAX_BYTES = 2**30
"""For a text that is held whole."""
MAX_TABLE_BYTES = 8 * 2**30
"""For a table, which is read a piece at a time."""
PIECE_BYTES = 4 * 2**20
# Logs compress up to about 100 to 1. Far past that, unpacking all of a long file only delays its refusal.
_MOST_COMPRESSION = 300
_ALWAYS_UNPACKED = 256 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_ENCODING_ADVICE = "save it as UTF-8 (or, for a trace, pass --encoding)"
_NOT_TEXT = {
    rb"PK\x03\x04": "a zip archive or an Excel workbook; unpack it or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded because it can run code; export it as text",
    rb"PAR1\x15": "a Parquet file; export it as CSV",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, but not with gzip; decompress it",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive; unpack it",
}


def read_text(path: str | Path, encoding: str | None = None, limit: int | None = None) -> str:
    """The text of a file, gzipped or not. `encoding` is for a file that has no byte-order mark."""
    data = b"".join(byte_pieces(path, limit or MAX_BYTES))
    _check_kind(data, path)
    return _checked_text(_decode(data, path, encoding).lstrip("\ufeff"), path)


def text_pieces(path: str | Path, encoding: str | None = None) -> Iterator[str]:
    """The text that `read_text` gives, in pieces, for a file too long to hold."""
    pieces = byte_pieces(path, MAX_TABLE_BYTES)
    first = next(pieces, b"")
    _check_kind(first, path)
    known = _known_encoding(first, encoding)
    decoder = codecs.getincrementaldecoder(known or "utf-8")("strict" if known else "surrogateescape")
    warned = False
    for data in chain([first], pieces, [b""]):
        try:
            text = decoder.decode(data, final=not data)
            if not text.isascii() and _STRAY_BYTES.search(text):
                text = _decode_legacy(text.encode(errors="surrogateescape"))
                if not warned:
                    _warn_of_legacy(f"{path}: the text is not UTF-8")
                warned = True
        except UnicodeError:
            raise InputError(f"{path}: the text is not {known or 'UTF-8'}; {_ENCODING_ADVICE}") from None
        yield _checked_text(text.lstrip("\ufeff") if data is first else text, path)


def _check_kind(opening: bytes, path: str | Path) -> None:
    for signature, what in _NOT_TEXT.items():
        if re.match(signature, opening):
            raise InputError(f"{path} is {what}")


def _checked_text(text: str, path: str | Path) -> str:
    if "\0" in text or re.search("[\x01-\x08]", text[:4096]):
        raise InputError(f"{path} holds binary data; give a text file")
    # Old Windows tools end a file with Ctrl-Z.
    return text.rstrip("\x1a")


def parse_toml(text: str, source: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {error}; correct it") from None


def read_json(path: str | Path) -> Any:
    return parse_json(read_text(path), str(path))


def parse_json(text: str, source: str) -> Any:
    """Parse JSON, refusing a repeated key, of whose values one would be lost."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{source}: the key {key!r} appears twice in one object; keep one")
        return members

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}: not valid JSON at column {error.colno} ({error.msg}); "
            "check the quotes, commas and brackets there, and remove any comment"
        ) from None
    except RecursionError:
        raise InputError(f"{source}: the JSON is nested too deeply; check that it is the right file") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{source}: a number has thousands of digits; shorten it") from None


def write_atomically(path: str | Path, data: str | bytes) -> None:
    """Write all of `data` or nothing, making parent folders. A name that ends in .gz is compressed."""
    content = data.encode(errors="backslashreplace") if isinstance(data, str) else data
    if str(path).endswith(".gz"):
        content = gzip.compress(content, compresslevel=6, mtime=0)
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # Renaming onto a pipe or a device such as /dev/stdout would replace it.
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from None


def check_writable(folder: Path, shown: Path) -> None:
    """Fail now, and under the name that the user gave, if nothing could be written in `folder` later."""
    try:
        with tempfile.TemporaryFile(dir=next(path for path in (folder, *folder.absolute().parents) if path.exists())):
            pass
    except OSError as error:
        raise InputError(f"cannot write {shown}: {error.strerror}; choose another path") from None


def _replace(target: Path, content: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{os.urandom(8).hex()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def byte_pieces(path: str | Path, limit: int) -> Iterator[bytes]:
    """A file's content, unpacked if it is gzipped, and refused as soon as it is known to pass `limit`."""
    try:
        with open(path, "rb") as file:
            stored, size = os.fstat(file.fileno()).st_size, 0
            _check_size(stored, limit, path)
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            while piece := stream.read(PIECE_BYTES):
                size += len(piece)
                _check_size(size, limit, path)
                if stored and size > max(_ALWAYS_UNPACKED, _MOST_COMPRESSION * file.tell()):
                    problem = f"unpacks to more than the limit of {_MOST_COMPRESSION} times its size"
                    raise InputError(f"{path} {problem}; if it is the right file, decompress it first")
                yield piece
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; name a file in it") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}); copy or compress it again") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path and its permissions") from None


def _check_size(size: int, limit: int, path: str | Path) -> None:
    if size > limit:
        raise InputError(f"{path} holds more than the limit of {limit / 2**20:,g} MiB; use a part of it")


def _known_encoding(opening: bytes, encoding: str | None) -> str | None:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if opening.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(opening)
    try:
        "a".encode(known or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; use a name such as utf-8 or cp1251") from None
    return known


def _decode(data: bytes, path: str | Path, encoding: str | None) -> str:
    known = _known_encoding(data, encoding)
    try:
        return data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    problem = f"{path}, line {line}: the text is not {known or 'UTF-8'}"
    if known is None and b"\0" not in data:
        with contextlib.suppress(UnicodeDecodeError):
            text = _decode_legacy(data)
            _warn_of_legacy(problem)
            return text
    raise InputError(f"{problem}; if it is a text file, {_ENCODING_ADVICE}")


def _warn_of_legacy(problem: str) -> None:
    message = f"{problem}, so it was read as Windows-1252; if names look wrong, {_ENCODING_ADVICE}"
    warnings.warn(message, InputWarning, stacklevel=3)


def _decode_legacy(data: bytes) -> str:
    """Windows-1252 throughout, or only for the stray bytes of a file that is mostly UTF-8."""
    text = data.decode("utf-8", "surrogateescape")
    valid = data.decode("utf-8", "ignore")
    if len(text) - len(valid) >= len(valid) - len(valid.encode("ascii", "ignore")):
        return data.decode("cp1252")
    return _STRAY_BYTES.sub(lambda run: run[0].encode(errors="surrogateescape").decode("cp1252"), text)


def _wide_encoding(data: bytes) -> str | None:
    """Recognise unmarked UTF-16 and UTF-32 by where the zero bytes of an ASCII opening fall."""
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get(tuple(byte == 0 for byte in data[:4]))  # type: ignore[arg-type]
