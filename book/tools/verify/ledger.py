"""The record of which stored files have been checked in depth, and under which code."""

import ast
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lqcore
from lqbook import wary_ce
from lqcore.support.atomic import atomic

NAME = "checked.json"
LIBRARY = Path(lqcore.__file__).parent
SIMULATOR = "loop.py"  # it and all that it imports can change a run
TALLY = "study/comparison.py"  # it turns runs into numbers; its other imports cannot change those


def files_behind_a_run() -> list[Path]:
    found = [LIBRARY / SIMULATOR]
    for path in found:  # which grows as imports are met
        for module in _imports(ast.parse(path.read_bytes())):
            place = LIBRARY.joinpath(*module.split(".")[1:])
            options = [place.with_suffix(".py"), place / "__init__.py"]
            if place.parent != LIBRARY:  # importing a module runs its package's file too
                options.append(place.parent / "__init__.py")
            found += [file for file in options if file.is_file() and file not in found]
    return sorted([*found, LIBRARY / TALLY, Path(wary_ce.__file__)], key=Path.as_posix)


def _imports(tree: ast.AST) -> Iterator[str]:
    """The dotted names inside lqcore that the code imports. Not all of them are modules."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = getattr(node, "module", None)
            names = [f"{module}.{one.name}" if module else one.name for one in node.names]
            yield from (name for name in (module or "", *names) if name.startswith("lqcore."))


def _code_digest() -> str:
    """A hash of what that code does. Comments, docstrings and layout play no part."""
    outlines = [_outline(ast.parse(path.read_bytes())) for path in files_behind_a_run()]
    return _digest(json.dumps(outlines, sort_keys=True).encode())


def _outline(node: Any) -> Any:
    """A syntax tree as lists. Unlike `ast.dump`, it is the same under each version of Python."""
    if isinstance(node, list):
        return [_outline(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = {k: _outline(v) for k, v in ast.iter_fields(node) if v is not None and v != []}
    return [type(node).__name__, fields]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def present(folder: Path) -> dict[str, Any]:
    """The digests of the code and of each stored file, as they are now."""
    files = {path.name: _digest(path.read_bytes()) for path in sorted(folder.glob("*.nc"))}
    return {"code": _code_digest(), "files": files}


def unchecked(folder: Path, now: dict[str, Any]) -> list[Path]:
    """The files that have not been checked in depth under these digests, from `present`."""
    try:
        recorded = json.loads((folder / NAME).read_text("utf-8"))
        checked = recorded["files"] if recorded["code"] == now["code"] else {}
    except (OSError, ValueError, KeyError):  # as after a merge that left a conflict in it
        checked = {}
    return [folder / name for name, digest in now["files"].items() if checked.get(name) != digest]


def save(folder: Path, checked: dict[str, Any]) -> None:
    """Note that these digests, which are from `present`, have passed."""
    path, text = folder / NAME, json.dumps(checked, indent=0) + "\n"
    if checked["files"] and not (path.exists() and path.read_text("utf-8") == text):
        with atomic(path, overwrite=True) as part:
            part.write_text(text, "utf-8")
