"""Twelve published plants, with Q = I, R = I and unit noise.

Their A and B are from the SLICOT benchmark collections (BSD-3-Clause): Kressner, Mehrmann and
Penzl, CTDSX and DTDSX, SLICOT Working Notes 1998-9 and 1998-10. Each entry of published.json names
its example and its original author. One with a `dt` is in continuous time; that sampling time is
our choice, from the plant's time constants.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType

from lqcore.conversions.sampling import sample
from lqcore.system import System

_DATA = json.loads(Path(__file__).with_suffix(".json").read_text("utf-8"))

PLANTS: Mapping[str, System] = MappingProxyType(
    {
        name: System(*sample(v["A"], v["B"], None, bool(v["dt"]), v["dt"]), 1, 1, name)
        for name, v in _DATA.items()
    }
)
#: Where each plant is from.
SOURCES = {
    name: v["source"] + (f"; sampled at {v['dt']:g}" if v["dt"] else "")
    for name, v in _DATA.items()
}
