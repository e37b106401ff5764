"""The `lqcore` command. Heavy imports wait until the arguments are parsed, to keep --help quick."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import TYPE_CHECKING

from lqcore.cli.arguments import FIELDS, parser, with_negative_values_attached

if TYPE_CHECKING:
    from lqcore.system import System


def _systems(options: argparse.Namespace) -> list["System"]:
    from lqcore.catalogue.plants import PLANTS
    from lqcore.readers.system_files import find_system
    from lqcore.readers.unclear import Unclear, in_a_command

    fields = {field: getattr(options, field) for field in (*FIELDS, "continuous", "by_column")}
    variables: dict[str, str | None] = {}
    for pair in " ".join(options.variables or []).replace(",", " ").split():
        field, equals, name = pair.partition("=")
        if not equals:
            raise ValueError(f"--variables takes pairs such as A=matA, not {pair!r}")
        if variables.get(field, name or None) != (name or None):
            raise ValueError(f"--variables names {field} twice")
        variables[field] = name or None
    fields["variables"] = variables
    try:
        return [find_system(name, fields) for name in options.systems or PLANTS]
    except Unclear as error:
        raise ValueError(error.spelt(in_a_command)) from None


def _run(options: argparse.Namespace) -> None:
    from lqcore.cli import benchmark, compare
    from lqcore.readers.policy_text import read, read_settings, split

    options.set = read_settings(", ".join(options.set or []))
    for name in ("horizon", "warmup", "normalise"):  # the settings that have options of their own
        if (value := getattr(options, name, None)) is not None:
            if name in options.set:
                raise ValueError(f"{name} is given twice")
            options.set[name] = value
    systems, entries = _systems(options), split(options.policies)
    if options.command == "compare":
        compare.run(options, systems, list(map(read, entries)))
    else:
        # A built-in policy stays as it was typed, since each protocol tunes it in its own way.
        policies = [read(entry) if ".py" in entry else entry for entry in entries]
        benchmark.run(options, systems, policies)


def main(arguments: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if arguments is None else arguments
    options = parser().parse_args(with_negative_values_attached(words))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _run(options)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        print("lqcore: error:", " ".join(str(error).splitlines()), file=sys.stderr)
        return 1
    except BrokenExecutor:
        how = "to resume" if options.checkpoint else "with --checkpoint DIR, so that it can resume"
        print(f"lqcore: error: a worker died. Run the command again {how}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("lqcore: interrupted", file=sys.stderr)
        return 130
    return 0
