"""The one place that opens, decompresses and decodes a user's file."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from daclab.errors import InputError

MAX_BYTES = 256 * 2**20

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Which bytes of every four are zero when the text is mostly Latin.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_CONTROLS = re.compile("[\x01-\x08\x0e-\x1f]")
_DAMAGED = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    lzma.LZMAError,
    zlib.error,
    zipfile.BadZipFile,
)


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The file's content as a stream, out of its gzip, bzip2, xz or zip wrapper if it has one."""
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(path.open("rb"))
        except (OSError, ValueError) as error:
            why = "it is a folder" if path.is_dir() else getattr(error, "strerror", None) or error
            raise InputError(f"{path}: cannot be read ({why}); check the name") from error
        try:
            yield _unpacked(stream, path, stack)
        except InputError:
            raise
        except _DAMAGED as error:
            raise InputError(
                f"{path}: cannot be unpacked ({error}); copy it again, or unpack it yourself"
            ) from error


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    with opened(Path(path)) as stream:
        data = stream.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise _too_large(path, max_bytes)
    return data


def is_zip(data: bytes) -> bool:
    """After `read_bytes`, only a workbook is still a zip."""
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def decode(data: bytes, path: Path) -> str:
    """Turn bytes into text, by their byte-order mark or else by their look."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    lanes = (data[lane:4096:4] for lane in range(4))
    encoding = encoding or _ZERO_PATTERNS.get(
        tuple(lane.count(0) > 0.7 * len(lane) for lane in lanes)  # type: ignore[arg-type]
    )
    for name in (encoding,) if encoding else ("utf-8", "cp1252", "latin-1"):
        try:
            text = data.removeprefix(codecs.BOM_UTF8).decode(name)
            break
        except UnicodeDecodeError:
            continue
    else:
        raise InputError(f"{path}: its {encoding} text is cut short or damaged; save it again")
    # MS-DOS programs and older instruments end a file with Ctrl-Z.
    text = text.replace("\N{BYTE ORDER MARK}", "").rstrip("\x1a\0")
    text = re.sub(r"\x1b\[[0-9;]*[mK]", "", text)  # colours in a terminal's log
    # A binary file may begin with a header of text, or with padding.
    parts = (text[:4096], text[len(text) // 2 :][:4096] if len(text) > 4096 else "")
    if is_zip(data) or any(len(_CONTROLS.findall(p)) > max(1, len(p) // 100) for p in parts):
        raise InputError(
            f"{path}: is not text in any known encoding, nor a binary format that daclab reads; "
            "export it as CSV, WAV, npy or MATLAB"
        )
    if "\0" in text:
        # Instruments pad fields with NULs. Inside a number they are damage, which must show.
        text = re.sub(r"(?<=[\d.])\0+(?=[\d.])", "?", text).replace("\0", "")
    for line_end in ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(line_end, "\n")
    return text


def _unpacked(stream: io.BufferedReader, path: Path, stack: ExitStack) -> IO[bytes]:
    start = stream.peek(16)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", start):
        return stack.enter_context(bz2.BZ2File(stream))
    if start.startswith(b"\xfd7zXZ\0"):
        return stack.enter_context(lzma.LZMAFile(stream))
    if not is_zip(start):
        return stream
    archive = stack.enter_context(zipfile.ZipFile(stream))
    members = [
        member
        for member in archive.infolist()
        if not member.filename.endswith("/") and not member.filename.startswith("__MACOSX/")
    ]
    if "[Content_Types].xml" in archive.namelist():
        if sum(member.file_size for member in members) > MAX_BYTES:
            raise _too_large(path, MAX_BYTES)
        stream.seek(0)
        return stream
    if len(members) != 1:
        raise InputError(
            f"{path}: is an archive of {len(members)} files; unpack it and name the one to "
            "read (from a spreadsheet program, save as xlsx or CSV)"
        )
    return stack.enter_context(archive.open(members[0]))


def _too_large(path: Path, max_bytes: int) -> InputError:
    limit = f"{max_bytes / 2**20:g} MiB" if max_bytes >= 2**20 else f"{max_bytes} bytes"
    return InputError(f"{path}: holds more than the limit of {limit}; is it the right file?")
