"""A notebook's cautions: on a plant far from the paper's units, and on models that c discards.

They are the command's cautions, with remedies in a notebook's words. Each is given once.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr

import lqcore as lq
from lqbook.show import page
from lqbook.show.so_far import so_far
from lqcore.policy import built_in, label_of
from lqcore.study import cautions
from lqcore.study.storage import rebuilt


def show(results: Mapping[Any, xr.Dataset], policies: Iterable[lq.Policy] = ()) -> None:
    """Give the cautions that these results call for.

    A result's key is its plant, or a tuple that starts with the plant. `policies` must include
    those that are not built in, since a result cannot record their code.
    """
    own = {label_of(policy): policy for policy in policies if not built_in(policy)}
    discarded: dict[lq.System, dict[str, float]] = {}
    for key, result in results.items():
        plant = key if isinstance(key, lq.System) else key[0]
        records = json.loads(result.attrs["policies"])
        played = [own.get(label) or rebuilt(label, record) for label, record in records.items()]
        on_units(plant, lq.Settings(**json.loads(result.attrs["settings"])), played)
        discarded[plant] = cautions.discarded_by_c(result, played) | discarded.get(plant, {})
    for plant, shares in discarded.items():
        _on_discarded_models(plant, shares)


def on_units(plant: lq.System, settings: lq.Settings, policies: Sequence[lq.Policy]) -> None:
    """Say so if the policies' constants do not suit this plant."""
    remedy = "set the parameter normalise to true"
    text = cautions.on_units(plant, settings, policies, remedy)
    if text and (plant.name,) not in so_far.cautions:
        so_far.cautions.add((plant.name,))
        page.say(f"> {page.escape(text)}")


def _on_discarded_models(plant: lq.System, shares: Mapping[str, float]) -> None:
    new = {p: share for p, share in shares.items() if (plant.name, p) not in so_far.cautions}
    so_far.cautions.update((plant.name, label) for label in new)
    remedies = "the parameter normalise", 'the parameter settings, as in "c=100"'
    if text := cautions.on_discarded_models(plant, new, *remedies):
        page.say(f"> {page.escape(text)}")
