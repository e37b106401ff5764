"""Parse policies and settings as a user types them, for the command and the notebooks.

A policy may name a Python file, which is then run. So never pass `read` any text that came from a
saved result.
"""

import ast
import inspect
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from lqcore.catalogue.policies import POLICIES, find_policy
from lqcore.policy import Policy, label_of, recorded_parameters
from lqcore.readers.policy_files import policy_in_file
from lqcore.settings import Settings
from lqcore.support import checks

# Parentheses, with any quotations and one further level of parentheses inside them.
_ARGUMENTS = r"""\s*\((?:'[^']*'|"[^"]*"|\([^()]*\)|[^()'"])*\)"""


def split(words: Iterable[str]) -> list[str]:
    """The policies in these words, between commas or spaces. A file's path may hold spaces."""
    entries: list[str] = []
    for word in words:
        one_file = re.fullmatch(rf"[^,]*\.py:\w+({_ARGUMENTS})?", word) and word.count(".py:") == 1
        entries += [word] if one_file else re.findall(rf"(?:{_ARGUMENTS}|[^\s,])+", word)
    return entries


def read(entry: str, known: Mapping[str, Policy] = POLICIES) -> Policy:
    """The policy for NAME or FILE.py:NAME, with any parameters as in NAME(a=1).

    A plain NAME is looked up in `known`.
    """
    file, _, call = entry.rpartition(".py:")
    name = call.partition("(")[0].strip()
    if name.endswith(".py"):
        raise ValueError(f"name the policy in the file, as in {name}:MyPolicy")
    if file:
        return with_parameters(policy_in_file(f"{file}.py", name), name, call)
    name = label_of(find_policy(name))
    return with_parameters(known[name], name, call)


def with_parameters(base: Any, name: str, call: str) -> Policy:
    """A policy, or a policy's class, with the parameters in the parentheses of `call`.

    Its other parameters stay as they are. Its label becomes `name` and the parameters given.
    """
    _, bracket, arguments = call.strip().partition("(")
    kind = base if isinstance(base, type) else type(base)
    accepted = _parameter_names(kind)
    changes = _keywords(arguments.removesuffix(")"), "parameter", [*accepted, "label"])
    if bracket and not arguments.endswith(")"):
        raise ValueError(f"{call} must end with the parenthesis that closes its parameters")
    if not changes and base is not kind:
        return base

    listed = ", ".join(f"{key}={value!r}" for key, value in changes.items())
    label = changes.pop("label", f"{name}({listed})" if changes else None)
    if label is not None and "label" in accepted:
        changes["label"] = label
    try:
        kept = {} if base is kind else _parameters_to_keep(base, accepted, changes)
        policy = kind(**kept | changes)
        if label is not None and "label" not in accepted:  # its own __init__ takes none
            object.__setattr__(policy, "label", checks.text("label", label))
        return policy
    except Exception as error:
        raise ValueError(f"{call}: {type(error).__name__}: {error}") from None


def _parameter_names(kind: Any) -> list[str]:
    """The arguments that a policy's class takes. With **options, those of its fields too."""
    _, *parameters = inspect.signature(kind.__init__).parameters.values()  # the first is self
    names = [
        one.name for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]
    if any(one.kind is one.VAR_KEYWORD for one in parameters):
        names += [field.name for field in fields(kind) if field.init and field.name not in names]
    return names


def _parameters_to_keep(policy: Policy, names: list[str], changed: Iterable[str]) -> dict[str, Any]:
    """The arguments that made a policy, read from its attributes. Refuses if they cannot be."""
    found = {name: getattr(policy, name) for name in names if hasattr(policy, name)}
    is_faithful = set(names) <= {*found, *changed}
    if is_faithful and len(found) == len(names):  # an __init__ may store something else by a name
        again = type(policy)(**found)
        is_faithful = json.dumps(recorded_parameters(again)) == json.dumps(
            recorded_parameters(policy)
        )
    if not is_faithful:
        raise ValueError(
            "its __init__ does not store each argument under that argument's name, so the others "
            f"would be lost. Name its class, {type(policy).__name__}, and give every parameter"
        )
    return found


def read_settings(text: str) -> dict[str, Any]:
    """The fields of `Settings` in "delta=0.01, noise=student". Spaces may stand for the commas."""
    with_commas = re.sub(r"(?<=[^\s,=])\s+(?=\w+\s*=)", ", ", text)
    return _keywords(with_commas, "setting", [field.name for field in fields(Settings)])


def _keywords(text: str, noun: str, known: Iterable[str]) -> dict[str, Any]:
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
    return {checks.choice(noun, name, known): value for name, value in pairs}


def _literal(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return {"true": True, "false": False, "null": None}.get(node.id, node.id)
    return ast.literal_eval(node)
