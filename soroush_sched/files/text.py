"""Bytes to text and back: compression, encodings, size limits and atomic writes."""

import codecs
import contextlib
import gzip
import io
import json
import os
import re
import tempfile
import warnings
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

from soroush_sched.errors import InputError, InputWarning

MAX_BYTES = 256 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    rb"PK\x03\x04": "a zip archive or an Excel workbook; unpack it or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded because it can run code; export it as text",
    rb"PAR1\x15": "a Parquet file; export it as CSV",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, but not with gzip; decompress it",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive; unpack it",
}


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """The text of a file, gzipped or not. `encoding` is for a file that has no byte-order mark."""
    data = _read_bytes(path)
    for signature, what in _NOT_TEXT.items():
        if re.match(signature, data):
            raise InputError(f"{path} is {what}")
    # Old Windows tools end a file with Ctrl-Z.
    text = _decode(data, path, encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text or re.search("[\x01-\x08]", text[:4096]):
        raise InputError(f"{path} holds binary data; give a text file")
    return text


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


def _read_bytes(path: str | Path) -> bytes:
    try:
        with open(path, "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, path)
            data = _read_within_limit(file, path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder; name a file in it") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path and its permissions") from None
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        return _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(data)), path)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}); copy or compress it again") from None


def _read_within_limit(stream: io.BufferedIOBase, path: str | Path) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(2**22):
        size += len(chunk)
        _check_size(size, path)
        chunks.append(chunk)
    return b"".join(chunks)


def _check_size(size: int, path: str | Path) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{path} holds more than the limit of {MAX_BYTES / 2**20:g} MiB; use a part of it")


def _decode(data: bytes, path: str | Path, encoding: str | None) -> str:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    try:
        return data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; use a name such as utf-8 or cp1251") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    problem = f"{path}, line {line}: the text is not {known or 'UTF-8'}"
    advice = "save it as UTF-8 (or, for a trace, pass --encoding)"
    if known is None and b"\0" not in data:
        with contextlib.suppress(UnicodeDecodeError):
            text = _decode_legacy(data)
            message = f"{problem}, so it was read as Windows-1252; if names look wrong, {advice}"
            warnings.warn(message, InputWarning, stacklevel=2)
            return text
    raise InputError(f"{problem}; if it is a text file, {advice}")


def _decode_legacy(data: bytes) -> str:
    """Windows-1252 throughout, or only for the stray bytes of a file that is mostly UTF-8."""
    text = data.decode("utf-8", "surrogateescape")
    valid = data.decode("utf-8", "ignore")
    if len(text) - len(valid) >= len(valid) - len(valid.encode("ascii", "ignore")):
        return data.decode("cp1252")
    return re.sub("[\udc80-\udcff]+", lambda run: run[0].encode(errors="surrogateescape").decode("cp1252"), text)


def _wide_encoding(data: bytes) -> str | None:
    """Recognise unmarked UTF-16 and UTF-32 by where the zero bytes of an ASCII opening fall."""
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get(tuple(byte == 0 for byte in data[:4]))  # type: ignore[arg-type]
