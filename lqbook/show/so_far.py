"""What the running notebook has shown so far. Checking its parameters starts the record afresh."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class _SoFar:
    figures: dict[str, list[Any]] = field(default_factory=dict)  # each one's panels, by its name
    cautions: set[tuple[str, ...]] = field(default_factory=set)  # so that none is given twice
    note: str = ""  # what every caption must add, because the plants were normalised

    def clear(self) -> None:
        vars(self).update(vars(_SoFar()))


so_far = _SoFar()
