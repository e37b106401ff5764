"""What the book's commands share: how they fail, and the lock that keeps two from colliding."""

import sys
from collections.abc import Callable
from pathlib import Path

from filelock import AcquireReturnProxy, FileLock, Timeout

INTERRUPTED = 130  # the usual exit status after a Ctrl-C


class BuildError(Exception):
    """The book cannot be built; the message says why."""


def exit_status(work: Callable[[], object]) -> int:
    """Do a command's work. A failure or a Ctrl-C gets a message, and no traceback."""
    try:
        work()
    except BuildError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted; what was finished is kept", file=sys.stderr)
        return INTERRUPTED
    return 0


def lock(root: Path) -> AcquireReturnProxy:
    """Take the lock on a checkout's build, for a `with`. One process may take it several times."""
    (root / "_build").mkdir(exist_ok=True)
    held = FileLock(root.resolve() / "_build" / "lock", is_singleton=True)
    try:
        return held.acquire(blocking=False)
    except Timeout:
        raise BuildError("another build is running in this folder") from None
