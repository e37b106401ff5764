"""How a result records a policy: enough to recognise it, and nothing that may be private."""

import hashlib
import inspect
import json
import re
import sys
from dataclasses import fields
from types import CodeType
from typing import Any

from lqcore.catalogue.policies import POLICIES
from lqcore.policy import Policy, built_in, parameters_of, recorded_parameters
from lqcore.support.subclasses import is_ours, our_fields

Record = dict[str, Any]
_BUILT_IN = {type(policy).__name__: type(policy) for policy in POLICIES.values()}
_DEFAULTS = [(field.name, field.default) for kind in _BUILT_IN.values() for field in fields(kind)]


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def record_of(policy: Policy) -> Record:
    """Its class and declared parameters. A user's also has hashes of its code and other values."""
    kind, values = type(policy), recorded_parameters(policy)
    record: Record = {"class": f"{kind.__module__}.{kind.__qualname__}", "parameters": values}
    if built_in(policy):
        return record
    declared = {*(field.name for field in fields(policy)), *inspect.signature(kind).parameters}
    plain = {field.name for field in our_fields(policy)}
    plain |= {name for name, value in parameters_of(policy).items() if _is_built_in(value)}
    record["parameters"] = {
        name: value if name in plain else _without_text(value)
        for name, value in values.items()
        if name in declared
    }
    bodies = [_outline(dict(vars(one))) for one in kind.__mro__[:-1] if not is_ours(one)]
    return record | {
        "attributes": digest({name: values[name] for name in values.keys() - declared}),
        "code": {sys.implementation.cache_tag: digest(bodies)},  # bytecode differs between Pythons
    }


def _is_built_in(value: Any) -> bool:
    return isinstance(value, Policy) and built_in(value)


def _without_text(value: Any) -> Any:
    """Numbers stay. Text may be a path or a key, so only its hash does."""
    if isinstance(value, list):
        return list(map(_without_text, value))
    return f"sha256:{digest(value)}" if isinstance(value, str | dict) else value


def _outline(value: Any) -> Any:
    """The instructions and the numbers in the body of a class."""
    if isinstance(value, dict):
        return {name: _outline(one) for name, one in value.items() if not name.startswith("__")}
    if isinstance(code := getattr(value, "__code__", value), CodeType):
        return [code.co_code.hex(), code.co_names, list(map(_outline, code.co_consts))]
    return value if isinstance(value, int | float) else None


def is_rebuildable(record: Record) -> bool:
    module, _, name = record["class"].rpartition(".")
    return module.startswith("lqcore.") and name in _BUILT_IN


def rebuilt(label: str, record: Record) -> Policy:
    """The built-in policy that a result records. A field added since then takes its default."""
    name, parameters = record["class"].rpartition(".")[2], record["parameters"]
    if not is_rebuildable(record):
        raise ValueError(
            f"policy {label!r} is not built in: pass in `policies` a {name} with {parameters}"
        )
    return _BUILT_IN[name](**parameters)


def are_one_policy(first: Record, second: Record) -> bool:
    """Whether two records, perhaps by different releases, may be of the same policy."""

    def essence(record: Record) -> Any:
        values = record["parameters"]
        values = recorded_parameters(rebuilt("", record)) if is_rebuildable(record) else values
        return record["class"].rpartition(".")[2], values | {"label": None}

    hashes = [
        one.get("code", {}) | {k: one[k] for k in one.keys() & {"attributes"}}
        for one in (first, second)
    ]
    agree = all(hashes[0][key] == hashes[1][key] for key in hashes[0].keys() & hashes[1])
    return agree and essence(first) == essence(second)


def has_parameters(policy: Policy, record: Record) -> bool:
    """Whether a policy has the recorded parameters. A field added since must be at its default."""
    recorded, now = record["parameters"], recorded_parameters(policy)
    if "attributes" in record:  # a record from before 0.9.0 has every attribute in full instead
        if (own := record_of(policy)).get("attributes") != record["attributes"]:
            return False
        now = own["parameters"]
    for field in fields(policy):
        if field.name not in recorded and getattr(policy, field.name, None) == field.default:
            now.pop(field.name, None)
    ours, theirs = (json.dumps(one, sort_keys=True) for one in (now, recorded))
    # A policy that this one holds is recorded as its repr, which may have gained fields too.
    for name, default in _DEFAULTS:
        if f"{name}=" in ours and f"{name}=" not in theirs:
            ours = re.sub(rf", {name}={default}\b", "", ours)
    return ours == theirs
