"""Policies and settings as a user types them. It can run files, so no saved label comes here."""

import ast
import inspect
import os
import re
import runpy
import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from lqcore import checks
from lqcore.policies.catalogue import POLICIES, find_policy
from lqcore.policies.interface import Policy, label_of

# Parentheses, with any quotations and one further level of parentheses inside them.
_ARGUMENTS = r"""\((?:'[^']*'|"[^"]*"|\([^()]*\)|[^()'"])*\)"""


def split(words: Iterable[str]) -> list[str]:
    """The entries, between commas or spaces. A word that names one file may hold spaces."""
    entries: list[str] = []
    for word in words:
        one_file = re.fullmatch(rf"[^,]*\.py:\w+({_ARGUMENTS})?", word) and word.count(".py:") == 1
        entries += [word] if one_file else re.findall(rf"(?:{_ARGUMENTS}|[^\s,])+", word)
    return entries


def read(entry: str, known: Mapping[str, Policy] = POLICIES) -> Policy:
    """NAME or FILE.py:NAME, with any parameters as in NAME(a=1). Those also give it its label."""
    file, _, call = entry.rpartition(".py:")
    name, bracket, arguments = call.partition("(")
    if name.endswith(".py"):
        raise ValueError(f"name the policy in the file, as in {name}:MyPolicy")
    base = _from_file(f"{file}.py", name) if file else known[label_of(find_policy(name))]
    kind: Any = base if isinstance(base, type) else type(base)
    _, *names = inspect.signature(kind.__init__).parameters  # the first is self
    changes = keywords(arguments.removesuffix(")"), "parameter", names)
    if bracket and not arguments.endswith(")"):
        raise ValueError(f"{entry} must end with the parenthesis that closes its parameters")
    if changes and "label" in names:
        listed = ", ".join(f"{key}={value!r}" for key, value in changes.items())
        changes.setdefault("label", f"{name if file else label_of(base)}({listed})")
    try:
        if isinstance(base, type):
            return base(**changes)
        return replace(base, **changes) if changes else base
    except Exception as error:
        raise ValueError(f"{entry}: {type(error).__name__}: {error}") from None


def keywords(text: str, noun: str, known: Iterable[str]) -> dict[str, Any]:
    """The pairs in "a=1, b=[2, 3]". Nothing is run, and a bare word is text."""
    try:
        call: Any = ast.parse(f"f({text})", mode="eval").body
        if call.args or not isinstance(call.func, ast.Name):
            raise ValueError
        pairs = [(pair.arg, _literal(pair.value)) for pair in call.keywords]
    except (SyntaxError, ValueError, TypeError, AttributeError, MemoryError, RecursionError):
        raise ValueError(f"write each {noun} as NAME=VALUE with a plain value: {text!r}") from None
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"a {noun} is given twice in {text!r}")
    return {checks.choice(noun, k, known): v for k, v in pairs}


def _literal(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return {"true": True, "false": False}.get(node.id, node.id)
    return ast.literal_eval(node)


def _from_file(file: str, name: str) -> Any:
    """Run the file, and take a policy or a policy's class from it."""
    file = os.path.expanduser(file)
    if not os.path.isfile(file):
        raise ValueError(f"{file}: no such file")
    if (folder := str(Path(file).resolve().parent)) not in sys.path:
        sys.path.append(folder)
    try:
        defined = runpy.run_path(file)
    except Exception as error:
        raise ValueError(f"{file}: {type(error).__name__}: {error}") from None
    kinds = {key: one if isinstance(one, type) else type(one) for key, one in defined.items()}
    names = [key for key, kind in kinds.items() if issubclass(kind, Policy)]
    return defined[checks.choice(f"policy in {file}:", name, names)]
