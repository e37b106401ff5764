"""Writing files whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class ExistsAlready(ValueError):
    """A file that is not to be replaced is there."""


def refuse_existing(path: Path, remedy: str = "overwrite=True") -> None:
    if os.path.lexists(path):
        raise ExistsAlready(f"{path} exists already; choose another name, or pass {remedy}")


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
            # Unlike a rename, a link fails if `path` has appeared meanwhile. It also fails on a
            # file system without hard links, and there a check and a rename must do.
            try:
                os.link(temporary, path)
                return
            except OSError:
                refuse_existing(path)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
