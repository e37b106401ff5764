"""Where the book's source is published."""

import os
import re
import subprocess
from functools import cache
from pathlib import Path


@cache
def repository(root: Path) -> tuple[str, str] | None:
    """The repository's web address and the commit that is being built, if both are known.

    The address is BOOK_REPOSITORY, or that of a GitHub workflow, or a GitHub remote named origin.
    """

    def git(*words: str) -> str:
        try:
            done = subprocess.run(["git", *words], cwd=root, capture_output=True, text=True)
        except OSError:
            return ""
        return "" if done.returncode else done.stdout.strip()

    address = os.environ.get("BOOK_REPOSITORY", "")
    if not address and (name := os.environ.get("GITHUB_REPOSITORY")):
        address = f"{os.environ.get('GITHUB_SERVER_URL', 'https://github.com')}/{name}"
    # Only the owner and the name are taken from a remote, which may hold a password too.
    remote = re.search(
        r"[@/]github\.com[:/]([\w.-]+/[\w.-]+)/?$", git("remote", "get-url", "origin")
    )
    if not address and remote:
        address = f"https://github.com/{remote[1]}"
    commit = git("rev-parse", "HEAD")
    return (address.rstrip("/").removesuffix(".git"), commit) if address and commit else None
