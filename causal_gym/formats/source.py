"""From a path or an open file to a draft: size limits, compression and encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from typing import IO, Any

from causal_gym.errors import NetworkError
from causal_gym.formats import r_objects
from causal_gym.formats.draft import Draft
from causal_gym.formats.limits import MAX_FILE_BYTES

_BLOCK = 2**20
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,200}?encoding\s*=\s*["']([\w.-]{1,40})["']""")
_UNPACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_path(path: str | os.PathLike[str]) -> Draft:
    """The draft of a file."""
    name = os.fspath(path)
    if os.path.isdir(name):
        raise NetworkError(f"{name} is a folder, not a network file.")
    with open(name, "rb") as file:
        if os.fstat(file.fileno()).st_size > MAX_FILE_BYTES:
            raise _too_large(name, "holds")
        return read_file(file)


def read_file(file: IO[Any]) -> Draft:
    """The draft of an open file, binary or text. Every line ends in a line feed."""
    name = str(getattr(file, "name", "") or "<open file>")
    blocks, size = [], 0
    try:
        while block := file.read(_BLOCK):
            blocks.append(block)
            size += len(block)
            if size > MAX_FILE_BYTES:
                raise _too_large(name, "holds")
    except NetworkError:
        raise
    except UnicodeError as error:
        raise NetworkError(f"{name} cannot be decoded ({error}). Open it in binary mode.") from None
    except (ValueError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise NetworkError(f"{name} cannot be read: {error}") from None
    if blocks and isinstance(blocks[0], str):
        text = "".join(blocks)
    else:
        data = _unpack(b"".join(blocks), name)
        if r_objects.MAGIC.match(data):
            return Draft(name, "", data)
        text = _decode(data, name)
    # A DOS editor may leave Ctrl-Z at the end.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return Draft(name, text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text)


def _too_large(name: str, verb: str) -> NetworkError:
    return NetworkError(f"{name} {verb} more than the limit of {MAX_FILE_BYTES // 2**20} MiB.")


def unpacker_for(opening: bytes) -> Callable[[IO[bytes]], Any] | None:
    """What opens a compressed file with these first ten bytes."""
    return next((unpacker for mark, unpacker in _UNPACKERS.items() if re.match(mark, opening)), None)


def _unpack(data: bytes, name: str) -> bytes:
    if not (unpacker := unpacker_for(data)):
        return data
    try:
        with unpacker(io.BytesIO(data)) as file:
            head = file.read(2 * _BLOCK)
            # Measure the rest without keeping it, so that refusing a bomb takes little memory.
            while file.read(_BLOCK):
                if file.tell() > MAX_FILE_BYTES:
                    raise _too_large(name, "unpacks to")
            if file.tell() == len(head):
                return bytes(head)
            file.seek(0)
            return bytes(file.read())
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise NetworkError(f"{name} is a damaged or cut-off {unpacker.__module__} file: {error}.") from None


def _decode(data: bytes, name: str) -> str:
    encodings = _encodings(data)
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    advice = " In Netica, save it as .dne." * name.lower().endswith(".neta")
    raise NetworkError(
        f"{name} is not text in {' or '.join(encodings)}; it may be cut off or binary.{advice}"
    )


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or else the zeros of UTF-16 beside a first ASCII letter."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def _encodings(data: bytes) -> list[str]:
    if marked := marked_encoding(data):
        return [marked]
    # Editors re-save files without mending the declaration, and valid UTF-8 is seldom an accident.
    declared = _DECLARED_ENCODING.match(data)
    encoding = declared[1].decode().lower() if declared else "utf"
    # Windows tools declare Latin-1 and write its superset.
    trusted = not encoding.startswith(("utf", "ucs")) and encoding not in ("iso-8859-1", "latin1", "latin-1")
    return ["utf-8", *([encoding] if trusted else []), "windows-1252"]
