"""A file that can be read in more than one way, and the arguments that would settle it."""

import shlex
from collections.abc import Callable, Mapping
from typing import Any

import yaml

Arguments = Mapping[str, Any]
SECONDS = "SECONDS"  # stands in an answer for a sampling time that only the user knows


def in_python(arguments: Arguments) -> str:
    pairs = (f"{k}={v if v is SECONDS else repr(v)}" for k, v in arguments.items())
    return ", ".join(pairs)


def in_a_command(arguments: Arguments) -> str:
    words = []
    for key, value in arguments.items():
        option = key.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{option}" if value else f"--no-{option}")
        elif isinstance(value, Mapping):
            words += [f"--{option}", *(f"{field}={path or ''}" for field, path in value.items())]
        else:
            words += [f"--{option}", str(value)]
    return shlex.join(words)


def in_a_notebook(earlier: Arguments) -> Callable[[Arguments], str]:
    """The parameter `fields` is one text, so an answer repeats what it held `earlier`."""

    def spell(arguments: Arguments) -> str:
        fields = {**earlier, **arguments}
        text = yaml.safe_dump(fields, default_flow_style=True, sort_keys=False, width=10**6)
        return f'-p fields "{text.strip()[1:-1]}"'

    return spell


class Unclear(ValueError):
    """The `cause` of a doubt, with `answers`: for each case in words, the arguments to pass."""

    def __init__(self, cause: str, answers: Mapping[str, Arguments]) -> None:
        super().__init__(cause, answers)
        self.cause, self.answers = cause, answers

    def spelt(self, spell: Callable[[Arguments], str]) -> str:
        """The message, with each answer as `spell` writes it."""
        answers = (f"{case}, pass {spell(arguments)}" for case, arguments in self.answers.items())
        return ". ".join([self.cause, *answers])

    def __str__(self) -> str:
        return self.spelt(in_python)
