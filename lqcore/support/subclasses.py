"""What makes a user's subclass of `Policy` mean what it seems to.

A line such as `growth = 1.5` in its body replaces that default, and a new `excitation` is not
hidden by an inherited shortcut. A reader of the paper can skip this file.
"""

import inspect
from collections.abc import Iterator
from dataclasses import Field
from functools import wraps
from typing import Any

_PASSED = "_lqcore_passed"  # the names of the arguments, while a policy is being made


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("lqcore.")


def outdates_its_shortcut(kind: type) -> bool:
    """Whether a class inherits an `excitation_between` that may not match its `excitation`.

    lqcore's own are trusted only on lqcore's classes, since a subclass can change what they read.
    """
    for parent in kind.__mro__:
        if "excitation_between" in vars(parent):
            return is_ours(parent) and not is_ours(kind)
        if "excitation" in vars(parent):
            return True
    return False


def note_arguments(kind: Any) -> None:
    """Make a class apply its plain attributes, even if its `__post_init__` does not call ours.

    A plain attribute is a line such as `growth = 2.0` in the body of the class. The class also
    notes which arguments it is passed, since those win even if they equal the parent's default.
    """
    own = kind.__post_init__

    def new(cls: type, *_: Any, **arguments: Any) -> Any:
        policy: Any = object.__new__(cls)
        if arguments:
            vars(policy)[_PASSED] = set(arguments)
        return policy

    def post_init(policy: Any, *arguments: Any) -> None:
        apply_plain_attributes(policy, last=False)
        own(policy, *arguments)
        vars(policy).pop(_PASSED, None)

    if kind.__new__ is object.__new__ and any(_plain_attributes(kind)):
        kind.__new__ = staticmethod(new)
    already_wrapped = hasattr(own, "__wrapped__")
    if not is_ours(own) and not already_wrapped:
        kind.__post_init__ = wraps(own)(post_init)


def apply_plain_attributes(policy: Any, last: bool = True) -> None:
    """Let `growth = 2.0` in the body of a subclass replace the default of that field."""
    passed = vars(policy).get(_PASSED, ())
    if last:  # otherwise the subclass's `__post_init__` is still to come, and may call this again
        vars(policy).pop(_PASSED, None)
    for field, value in _plain_attributes(type(policy)):
        if field.name in passed or getattr(policy, field.name) is not field.default:
            continue
        if not hasattr(value, "__get__"):  # a method or a property is no value for a field
            object.__setattr__(policy, field.name, value)


def our_fields(policy: Any) -> Iterator[Field[Any]]:
    """The fields that lqcore declared, less those to which a subclass gave another meaning."""
    declared: dict[str, Field[Any]] = {}
    for parent in filter(is_ours, type(policy).__mro__):
        declared.update(getattr(parent, "__dataclass_fields__", {}))
    for name, field in declared.items():
        if policy.__dataclass_fields__.get(name, field).type is field.type:
            yield field


def _plain_attributes(kind: Any) -> Iterator[tuple[Field[Any], Any]]:
    """Each field whose default the class has replaced without declaring it again."""
    for name, field in kind.__dataclass_fields__.items():
        owner = next((parent for parent in kind.__mro__ if name in vars(parent)), None)
        if owner is None or name in getattr(owner, "__slots__", ()):
            continue
        declared = is_ours(owner) and name in inspect.get_annotations(owner)
        if not declared and vars(owner)[name] is not field.default:
            yield field, vars(owner)[name]
