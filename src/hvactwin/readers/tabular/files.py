"""Bytes and text of a user's file, whatever saved it."""

import codecs
import gzip
import hashlib
import io
import zipfile
import zlib
from pathlib import Path

from hvactwin.core.errors import InputError
from hvactwin.readers import limits
from hvactwin.readers.findings import Findings, suggestion

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, findings: Findings, most_bytes: int = limits.FILE_BYTES) -> bytes:
    """The file's content, unpacked if it is gzipped. Its hash goes to ``findings``."""
    try:
        if not path.is_file():
            raise InputError(_why_no_file(path))
        if path.stat().st_size > most_bytes:
            raise too_large(path, most_bytes)
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Check its name and permissions.") from None
    findings.hashes[str(path)] = hashlib.sha256(content).hexdigest()
    return _unpacked(path, content, most_bytes) if content.startswith(b"\x1f\x8b") else content


def too_large(path: Path, most_bytes: int) -> InputError:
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
                raise too_large(path, most_bytes)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: a damaged gzip file ({error}). Fetch or pack it again.") from None


def unzipped(path: Path, content: bytes) -> bytes:
    """The text files in a zip archive, one after the other. A workbook, or anything else, comes back as it is."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = [one for one in archive.infolist() if not one.is_dir() and "__MACOSX" not in one.filename]
            if not entries or not all(one.filename.casefold().endswith((".csv", ".txt", ".tsv")) for one in entries):
                return content
            if sum(entry.file_size for entry in entries) > limits.FILE_BYTES:
                raise too_large(path, limits.FILE_BYTES)
            parts = [archive.read(entry) for entry in sorted(entries, key=lambda entry: entry.filename)]
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError):
        return content
    if len({part.partition(b"\n")[0] for part in parts}) > 1:
        raise InputError(f"{path}: holds {len(parts)} files that begin differently. Unzip it, and name one.")
    return b"\n".join(parts)


def decode(path: Path, content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page had to be assumed."""
    try:
        text, assumed = content.decode(encoding or _unicode_encoding(content)), False
    except (UnicodeError, LookupError):
        if encoding:
            raise InputError(f"{path}: is not text in the encoding {encoding!r}. Give one like cp1250.") from None
        text, assumed = content.decode("cp1252", errors="replace"), True
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path}: not a text file. Save it as CSV in UTF-8, or as xlsx.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), assumed


def _unicode_encoding(content: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"
