"""Whether messages go to a notebook."""

import sys


def in_a_notebook() -> bool:
    """Whether what is written to `sys.stderr` becomes an output of a cell."""
    return type(sys.stderr).__module__.startswith("ipykernel")
