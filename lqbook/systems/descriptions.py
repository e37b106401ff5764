"""What the book says about one system: its story, its matrices, and the paper's assumptions."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import yaml

import lqcore as lq
from lqbook.show.page import number, span
from lqbook.study import located
from lqbook.systems import as_seen, machines
from lqcore.catalogue.plants import SOURCES
from lqcore.numerics.newton import spectral_radius
from lqcore.support.checks import Array

_STORIES = {
    "laplacian": (
        "Three nodes in a row, each with its own input. Left alone, a node grows by 1% a step and "
        "passes 1% of its value to each neighbour, like three machines that slowly overheat and "
        "warm one another. The instability is mild and every state can be pushed directly."
    ),
    "large_transient": (
        "Three integrators in a cascade, each with its own input. Each state adds 1.1 times itself "
        "to the next, so a small push on the first is summed twice on its way to the third. All "
        "poles lie at 1, yet a weak controller lets the state swell a long way before it decays."
    ),
    "uav": (
        "A vehicle in a plane, sampled every half unit of time. States 1 and 3 are its position, "
        "states 2 and 4 its velocity, and the inputs are its two accelerations. The axes do not "
        "interact, but a learner does not know that. Position costs ten times as much as velocity."
    ),
    "boeing747": (
        "The longitudinal motion of a Boeing 747 in level flight at 40,000 ft and 774 ft/s, "
        "linearised. The inputs are the elevator and the thrust. The two columns of B point in "
        "nearly opposite directions, so one input does much what the other undoes."
    ),
    "not_controllable": (
        "No input reaches the third state, which halves at each step by itself and disturbs the "
        "other two. The first state doubles and changes sign at each step unless it is controlled. "
        "The plant cannot be steered at will, but the paper only needs it to be stabilisable."
    ),
    "chained_integrator": (
        "Two integrators, the second feeding a tenth of its value into the first, with an input "
        "on each. It is the smallest and the gentlest of the six plants."
    ),
}


def story(system: lq.System) -> str:
    if system is lq.EXAMPLES.get(system.name):
        return _STORIES[system.name]
    if system.name in SOURCES:
        return f"A published plant from the SLICOT collections ({SOURCES[system.name]})."
    if system.name in machines.EVERY_FORM:
        return machines.story(system.name)
    return f"A plant of your own, with n = {system.n} and m = {system.m}."


def matrix(name: str, M: Array) -> str:
    """A displayed equation, or just the shape of a matrix too large to read."""
    if max(M.shape) > 8:
        return rf"$${name} \in \mathbb{{R}}^{{{M.shape[0]} \times {M.shape[1]}}}$$"
    # Only a gain is computed, and so has round-off. A plant's own entries may be of any size.
    round_off = 1e-12 * np.abs(M).max() if name.startswith("K") else 0.0
    shown = np.where(np.abs(M) < round_off, 0.0, M)
    rows = r" \\ ".join(" & ".join(map(_typeset, row)) for row in shown)
    return rf"$${name} = \begin{{bmatrix}} {rows} \end{{bmatrix}}$$"


def _typeset(entry: float) -> str:
    """A number to three digits, in TeX."""
    digits, _, power = f"{entry:.3g}".partition("e")
    return rf"{digits} \times 10^{{{int(power)}}}" if power else digits


def matrices(named: dict[str, Array]) -> str:
    """Several displayed matrices, side by side where there is room."""
    return "\n\n".join(['<div class="matrices">', *map(matrix, named, named.values()), "</div>"])


def closed_loop(system: lq.System, gain: Array) -> Array:
    return system.A + system.B @ np.asarray(gain)


def assumptions(system: lq.System, settings: lq.Settings) -> list[dict[str, str]]:
    """The paper's three assumptions, checked at the true parameter in the policies' coordinates."""
    filled = settings.for_system(system)
    seen = as_seen.plant(system, filled)
    size, c = float(np.linalg.norm(seen.theta)), filled.in_coordinates.c or 0.0
    loop = closed_loop(seen, seen.optimal.K)
    norm, radius = float(np.linalg.norm(loop, 2)), float(spectral_radius(loop))
    rows = [
        (
            "1. Stabilisable, detectable, ‖θ*‖ ≤ c",
            radius < 1 and size <= c,
            f"closed-loop radius {number(radius)}; ‖θ*‖ = {number(size)}, c = {number(c)}",
        ),
        (
            "2. Sub-Gaussian noise of unit covariance",
            np.allclose(seen.W, np.eye(system.n)) and settings.noise != "student",
            f"{settings.noise} noise, σ = {span(np.ravel(seen.noise_std))}",
        ),
        ("3. ‖A + BK‖ < 1, at θ* at least", norm < 1, f"‖A + BK*‖ = {norm:.3f}"),
    ]
    return [{"assumption": a, "met": "yes" if met else "no", "evidence": e} for a, met, e in rows]


def as_yaml(source: str, system: lq.System) -> str:
    """Markdown that shows a short YAML file as it was typed, or any other system as YAML."""
    path = Path(located(source))
    text = yaml.safe_dump(system.to_dict(), default_flow_style=None, allow_unicode=True)
    if path.suffix.lower() in (".yaml", ".yml") and path.stat().st_size < 4000:
        with suppress(UnicodeDecodeError):
            text = path.read_text("utf-8-sig")
    fence = "```" + "`" * text.count("`")  # longer than any that the text can hold
    return f"{fence}yaml\n{text.strip()}\n{fence}"
