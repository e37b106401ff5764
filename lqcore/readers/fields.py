"""The fields of a system file, and the System that they describe."""

from typing import Any

import numpy as np

from lqcore.conversions.sampling import sample
from lqcore.readers.unclear import SECONDS, Unclear
from lqcore.support import checks
from lqcore.system import System

REQUIRED = ("A", "B", "Q", "R")
OPTIONAL = ("name", "noise_std", "initial_gain", "W", "E", "continuous", "dt", "Ts", "by_column")
FLAGS = ("continuous", "by_column")
BY_LOWER_CASE = {field.lower(): field for field in REQUIRED + OPTIONAL}


def canonical(key: str) -> str:
    if (field := BY_LOWER_CASE.get(str(key).strip().lower())) is None:
        raise checks.unknown("field", str(key)[:60], REQUIRED + OPTIONAL)
    return field


def build(found: dict[str, Any], given: dict[str, Any], *, dt_alone: bool) -> System:
    """The system with the fields `found` in a file, and those `given` by the caller, which win.

    With `dt_alone`, a `dt` in the file that nothing explains is a discrete model's sampling time.
    """
    fields = found | given
    continuous, dt = _time_base(found, given, dt_alone)
    if np.ndim(fields["B"]) == 2 and len(fields["B"]) == 1:  # MATLAB has no flat lists
        fields["B"] = fields["B"][0]
    A, B = sample(fields["A"], fields["B"], fields.get("E"), False, None)
    options = {k: fields[k] for k in fields.keys() & {"name", "noise_std", "initial_gain", "W"}}
    options |= {"continuous": True, "dt": dt} if continuous else {}
    return System(A, B, fields["Q"], fields["R"], **options)


def says_continuous(found: dict[str, Any]) -> bool:
    """Whether a file says that its model is continuous: outright, or by a sampling time of 0."""
    found = _dt_as_Ts(found)
    if "continuous" in found:
        return bool(found["continuous"])
    return "Ts" in found and bool(np.all(found["Ts"] == 0))


def _dt_as_Ts(found: dict[str, Any]) -> dict[str, Any]:
    """A file's dt of 0, or of −1 for unknown, is MATLAB's Ts under another name."""
    if "dt" in found and np.all(found["dt"] <= 0):
        found = dict(found)
        found["Ts"] = found.pop("dt")
    return found


def _time_base(found: dict[str, Any], given: dict[str, Any], dt_alone: bool) -> tuple[bool, Any]:
    """Whether the model is continuous, and its sampling time. In MATLAB, Ts = 0 is continuous."""
    found = _dt_as_Ts(found)
    if says_continuous(found) and np.any(given.get("Ts", 0)) and "continuous" not in given:
        raise ValueError("the model is continuous-time: to sample it, give dt and not Ts")
    fields = found | given
    Ts = float(checks.shaped("Ts", fields["Ts"], ())) if "Ts" in fields else None
    dt = float(checks.shaped("dt", fields["dt"], ())) if "dt" in fields else None
    if dt is not None:
        checks.number("dt", dt, strict=True)
    continuous = fields.get("continuous")
    if continuous is None and Ts is not None:
        continuous = Ts == 0
    elif Ts == 0 and not continuous and "continuous" not in given:
        raise ValueError("Ts = 0 means continuous time, but continuous is false")
    if continuous is None and dt is not None and ("dt" in given or not dt_alone):
        raise Unclear(
            f"dt = {dt:g} does not say whether A and B are still to be sampled",
            {"If they are": {"continuous": True}, "If they are discrete": {"continuous": False}},
        )
    timed = Ts if Ts is not None and Ts > 0 else None
    if not continuous and dt and timed and "dt" in given and not np.isclose(dt, timed, atol=0):
        raise ValueError(f"the model is already sampled at Ts = {Ts:g}, not at dt = {dt:g}")
    if continuous and not (dt or timed):
        raise Unclear("the model is continuous-time", {"To give a sampling time": {"dt": SECONDS}})
    return bool(continuous), dt or timed
