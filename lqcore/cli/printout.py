"""The text that a command prints as it works, and the cautions in it."""

from collections.abc import Sequence

from lqcore.policy import Policy
from lqcore.settings import Settings
from lqcore.study.cautions import on_discarded_models, on_units
from lqcore.system import System

REPORT = "report.txt"  # the file in which --out keeps the text


class Printout:
    """Prints text at once, and remembers all of it."""

    def __init__(self) -> None:
        self.text = ""

    def say(self, text: str) -> None:
        print(text, flush=True)
        self.text += f"{text}\n"


def cautions(
    system: System, settings: Settings, policies: Sequence[Policy], discarded: dict[str, float]
) -> list[str]:
    """The cautions on a plant's units, and on the models that c has `discarded`, if any apply."""
    found = [
        on_units(system, settings, policies, "pass --normalise"),
        on_discarded_models(system, discarded, "--normalise", "--set c=..."),
    ]
    return [f"{text}\n" for text in found if text]
