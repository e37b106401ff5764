"""What a study ran, in words, for the command's report and the notebooks."""

import numpy as np
from numpy.typing import ArrayLike

from lqcore.settings import Settings
from lqcore.system import System

MOST_SHOWN = 12  # entries; of a larger array only the range is given


def in_words(system: System, settings: Settings) -> list[str]:
    """A sentence each for the time base, the noise, the initial gain and the warm-up's noise."""
    filled = settings.for_system(system)
    time = "A and B were taken as discrete."
    if system.sampled_at:
        time = f"A and B were continuous, and were sampled at dt = {system.sampled_at:g}."

    is_correlated = np.count_nonzero(system.W) > np.count_nonzero(system.W.diagonal())
    noise = f"The noise of each step has the standard deviation {_listed(system.noise_std)}"
    noise += ", and is correlated between the states." if is_correlated else "."

    gain = "The initial gain is zero."
    if filled.initial_gain != "none":
        is_given = settings.initial_gain != "auto" or system.initial_gain is not None
        origin = "as given" if is_given else "a weak LQR gain of the true plant"
        gain = f"The initial gain, in u = Kx, is {_listed(filled.initial_gain)}, {origin}."

    warmup = "There is no warm-up."
    if filled.warmup:
        warmup = (
            f"The warm-up of {filled.warmup} steps adds noise of standard deviation "
            f"{_listed(filled.warmup_std)} to the input."
        )
    return [time, noise, gain, warmup]


def _listed(values: ArrayLike) -> str:
    """A number, or an array in MATLAB's notation, to three digits."""
    rows = np.atleast_2d(values)
    rows = np.where(np.abs(rows) < 1e-14 * np.abs(rows).max(), 0.0, rows)  # round-off in a gain
    if rows.size > MOST_SHOWN:
        return f"an array with entries from {rows.min():.3g} to {rows.max():.3g}"
    text = "; ".join(" ".join(f"{entry:.3g}" for entry in row) for row in rows)
    return f"[{text}]" if rows.size > 1 else text
