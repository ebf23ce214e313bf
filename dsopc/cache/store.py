"""Bytes by key, in a private folder of bounded size. Whatever goes wrong, an entry is merely missing."""

from __future__ import annotations

import hashlib
import os
import re
import stat
from contextlib import suppress
from pathlib import Path

# An entry takes about 2 MB.
MOST_BYTES = 200_000_000
# Only these are ever deleted: entries, and those that a killed process left half written.
OWN_NAME = re.compile(r"[0-9a-f]{64}\.model(\.\w+\.partial)?")
CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path | None:
    """None if the cache is turned off, or if there is no home for it."""
    if os.environ.get("DSOPC_NO_CACHE", "") not in ("", "0"):
        return None
    try:
        if not (root := os.environ.get("DSOPC_CACHE_DIR")):
            from platformdirs import user_cache_dir

            if not os.path.isabs(root := user_cache_dir("dsopc", appauthor=False)):
                return None
        return Path(root).expanduser() / "models"
    except (OSError, RuntimeError, KeyError):
        return None


def is_private(status: os.stat_result) -> bool:
    """An entry holds code, so one that another user could have written is never run."""
    return not hasattr(os, "geteuid") or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def read_entry(folder: Path, key: str) -> bytes | None:
    path = folder / f"{key}.model"
    try:
        if not stat.S_ISREG((status := path.lstat()).st_mode) or status.st_size > MOST_BYTES:
            return None
        with path.open("rb") as file:
            if not is_private(os.fstat(file.fileno())):
                return None
            expected, content = file.read(CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)  # so that it is the last to be evicted
    return content if checksum(key, content) == expected else None


def write_entry(folder: Path, key: str, content: bytes) -> None:
    import tempfile

    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, partial = tempfile.mkstemp(".partial", f"{key}.model.", folder)
        try:
            with open(descriptor, "wb") as file:
                file.write(checksum(key, content) + content)
            os.replace(partial, folder / f"{key}.model")
        finally:
            Path(partial).unlink(missing_ok=True)
        evict(folder)


def evict(folder: Path) -> None:
    """Those least recently used go first. Another process may be deleting them too."""
    entries, total = [], 0
    for path in folder.iterdir():
        with suppress(OSError):
            if OWN_NAME.fullmatch(path.name):
                entries.append(((status := path.lstat()).st_mtime_ns, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with suppress(OSError):
                path.unlink()
