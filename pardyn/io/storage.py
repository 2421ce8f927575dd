"""Plain files: errors as messages, replacement in one step, and text as people save it."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pardyn._errors import InputError, RunError


def _reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({_reason(error)}). Check the path and the file.") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{path}: cannot be written ({_reason(error)}). Check the folder, its rights and its free space."
        ) from None


def draft_of(path: Path) -> Path:
    """Where a file is written before `publish` gives it its name."""
    return path.with_name(f".{path.name}.part")


def publish(path: Path) -> None:
    """Replace `path` by its draft, which must be on disk already."""
    draft_of(path).replace(path)
    with suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_text(path: Path, text: str) -> None:
    """All of `text` or, after a crash, the old file."""
    with writing(path):
        with draft_of(path).open("wb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        publish(path)


def read_text(path: Path, limit: int | None = None) -> str:
    """UTF-8, UTF-16 or UTF-32 with or without a byte-order mark, and with any line ends, which become newlines."""
    with reading(path), path.open("rb") as file:
        raw = file.read(-1 if limit is None else limit + 1)
    if limit is not None and len(raw) > limit:
        raise InputError(f"{path}: is larger than {limit} bytes, too large for a file of this kind. Check the path.")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text. Check the path, or save the file as UTF-8.") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(0), "utf-8")
