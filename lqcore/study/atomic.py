"""Writing files whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def refuse_existing(path: Path, remedy: str = "overwrite=True") -> None:
    if os.path.lexists(path):
        raise ValueError(f"{path} exists already; choose another name, or pass {remedy}")


@contextmanager
def atomic(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path to write; if that succeeds, it becomes `path` in one step."""
    if not overwrite:
        refuse_existing(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if not overwrite:
            try:
                os.link(temporary, path)  # unlike a rename, it fails if `path` appeared meanwhile
                return
            except OSError:  # or the file system has no hard links
                refuse_existing(path)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
