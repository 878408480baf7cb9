"""Reads a user's file as bytes or text, whatever its compression and encoding."""

import gzip
import hashlib
import io
import json
import re
import zipfile
import zlib
from pathlib import Path

from hvactwin.core.errors import InputError
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings, suggestion

# This handler keeps the bytes that it cannot decode, as characters of this range.
_KEEP_BYTES, _KEPT_BYTES = "surrogateescape", re.compile("[\udc80-\udcff]+")


def read_bytes(path: Path, findings: Findings, most_bytes: int = limits.FILE_BYTES) -> bytes:
    """The file's content, unpacked if it is gzipped. Its hash goes to ``findings``."""
    try:
        if not path.is_file():
            raise InputError(_why_no_file(path))
        if path.stat().st_size > most_bytes:
            raise _too_large(path, most_bytes)
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Check its name and permissions.") from None
    findings.hashes[str(path)] = hashlib.sha256(content).hexdigest()
    return _unpacked(path, content, most_bytes) if content.startswith(b"\x1f\x8b") else content


def _too_large(path: Path, most_bytes: int) -> InputError:
    return InputError(f"{path}: larger than the limit of {most_bytes >> 20} MB. Keep only what the run needs.")


def _why_no_file(path: Path) -> str:
    if path.exists():
        return f"{path}: is a folder or a device. Name a file."
    neighbours = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
    return f"{path}: no such file. {suggestion(path.name, neighbours) if neighbours else 'Check the path.'}"


def _unpacked(path: Path, content: bytes, most_bytes: int) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            # Seeking unpacks without keeping anything.
            if stream.seek(most_bytes + 1) > most_bytes:
                raise _too_large(path, most_bytes)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: a damaged gzip file ({error}). Fetch or pack it again.") from None


def unzipped(path: Path, content: bytes) -> bytes:
    """The text files in a zip archive, joined. Any other content, such as a workbook, is only checked for its size."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > limits.FILE_BYTES:
                raise _too_large(path, limits.FILE_BYTES)
            entries = [one for one in archive.infolist() if not one.is_dir() and "__MACOSX" not in one.filename]
            if not entries or not all(one.filename.casefold().endswith((".csv", ".txt", ".tsv")) for one in entries):
                return content
            parts = [archive.read(entry) for entry in sorted(entries, key=lambda entry: entry.filename)]
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError):
        return content
    if len({part.partition(b"\n")[0] for part in parts}) > 1:
        raise InputError(f"{path}: holds {len(parts)} files that begin differently. Unzip it, and name one.")
    return b"\n".join(parts)


def decode(path: Path, content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain line ends, and whether some bytes were not UTF-8, and were taken for Windows-1252.

    Only those bytes are decoded so: a line pasted in from an old program does not garble the rest of the file.
    """
    no_text = f"{path}: not a text file. Save it as CSV in UTF-8, or as xlsx."
    try:
        # The standard library tells UTF-8, UTF-16 and UTF-32 apart, with or without a BOM, in its json module.
        text = content.decode(encoding) if encoding else content.decode(json.detect_encoding(content), _KEEP_BYTES)
    except (UnicodeError, LookupError):
        wrong_key = f"{path}: is not text in the encoding {encoding!r}. Give one like cp1250."
        raise InputError(wrong_key if encoding else no_text) from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(no_text)
    text, strays = _KEPT_BYTES.subn(lambda run: run[0].encode(errors=_KEEP_BYTES).decode("cp1252", "replace"), text)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), strays > 0
