"""Two questions about a folder: can it be written to, and has the code in it changed?"""

import hashlib
import uuid
from pathlib import Path


def probe_folder(folder: Path) -> None:
    """Make the folder, and raise OSError unless a file can be written in it."""
    # `tempfile` would do this too, but on Windows it retries almost for ever.
    folder.mkdir(parents=True, exist_ok=True)
    probe = folder / f".{uuid.uuid4().hex}.part"
    probe.open("x").close()
    probe.unlink()


def source_digest(*folders: Path) -> str:
    """A hash of the Python, HTML, script and JSON files in these folders, but no hidden ones."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*")):
            name = path.relative_to(folder).as_posix()
            if name.endswith((".py", ".html", ".js", ".json")) and "/." not in f"/{name}":
                digest.update(name.encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]
