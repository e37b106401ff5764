"""The figures that the running notebook has shown so far. Checking its parameters forgets them."""

from typing import Any

figures: dict[str, list[Any]] = {}  # each one's panels, by its name
