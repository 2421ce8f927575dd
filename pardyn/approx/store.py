"""Approximations kept on disk. Whatever is wrong with the cache costs only time."""

import hashlib
import json
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pardyn._cache import cache_folder

VERSION = 1  # raise it with any change that can alter one bit of a result

Record = dict[str, Any]


def _digest(value: object) -> str:
    return hashlib.blake2b(json.dumps(value, sort_keys=True).encode(), digest_size=16).hexdigest()


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")  # ranks on several machines may write at once
    try:
        partial.write_text(text, "utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def stored(key: Record, compute: Callable[[], Record]) -> Record:
    """`compute()`, or its earlier result for this key. JSON gives every double back exactly."""
    key = key | {"version": VERSION}
    try:
        path = cache_folder() / "approximations" / f"{_digest(key)}.json"
    except (OSError, RuntimeError):  # no home folder
        return compute()
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        entry = json.loads(path.read_text("utf-8"))
        if entry["checksum"] == _digest([key, entry["result"]]):
            return dict(entry["result"])
    result = compute()
    with suppress(OSError):
        _write(path, json.dumps({"key": key, "result": result, "checksum": _digest([key, result])}, indent=1))
    return result
