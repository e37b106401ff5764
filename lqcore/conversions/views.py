"""Let a policy work in other coordinates: convert what it is shown, and convert its answer back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import is_dataclass, replace
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from lqcore.conversions.coordinates import Coordinates

if TYPE_CHECKING:
    from lqcore.policy import Episode, Policy, View
    from lqcore.settings import Settings

P = TypeVar("P", bound="type[Policy]")
_ARGUMENTS = ("t", "start", "stop", "settings")  # those of the two methods for excitation, in order


def normalised(kind: P) -> P:
    """A decorator for a policy's class, which then works in the paper's coordinates.

    In them the noise is white and of size 1, and J* is 10, so the policy's constants need no units.
    `choose` and `excitation` get their view and their settings in those coordinates, and their
    answers are converted back. A method that a subclass overrides is in the plant's units again,
    unless the subclass has the decorator too.

    Example:
        >>> @lq.normalised
        ... class Dithering(lq.CE):
        ...     def excitation(self, t, settings):
        ...         return 0.1  # a tenth of the warm-up's noise, on any plant
        >>> plant = lq.System(0.9, 2e-6, Q=1e12, R=1, noise_std=1e-6)
        >>> round(lq.simulate(plant, Dithering()).learning[-1])
        6
    """
    wrappers = {"choose": _choosing, "excitation": _exciting, "excitation_between": _exciting}
    for name, wrapper in wrappers.items():
        method = getattr(kind, name)
        # Policy's own methods have no constants, and an inherited one may be converted already.
        if method.__module__ != "lqcore.policy" and not hasattr(method, "is_normalised"):
            setattr(kind, name, wrapper(method))
            getattr(kind, name).is_normalised = True
    return kind


def _choosing(choose: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(choose)
    def in_coordinates(policy: Policy, view: View) -> Any:
        if (coordinates := view.settings.coordinates) is None:
            return choose(policy, view)
        shown = converted(view, coordinates, view.settings.in_coordinates)
        return converted_back(choose(policy, shown), coordinates)

    return in_coordinates


def _exciting(excitation: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(excitation)
    def in_coordinates(policy: Policy, *arguments: Any, **named: Any) -> Any:
        *steps, settings = *arguments, *(named[key] for key in _ARGUMENTS if key in named)
        if (coordinates := settings.coordinates) is None:
            return excitation(policy, *steps, settings)
        return np.multiply(excitation(policy, *steps, settings.in_coordinates), coordinates.inputs)

    return in_coordinates


def converted(view: View, coordinates: Coordinates, settings: Settings) -> View:
    """The view in the new coordinates, with these settings."""
    return type(view)(
        view.t,
        coordinates.ball(view.ball),
        *coordinates.weights(view.Q, view.R),
        view.c * coordinates.norm_ratio,
        view.noise_bound / coordinates.noise_level,
        settings,
        view.previous and converted_episode(view.previous, coordinates),
        view._stream,
        lambda: coordinates.data(view.data),
    )


def converted_episode(episode: Episode, coordinates: Coordinates) -> Episode:
    theta = None if episode.theta is None else coordinates.model(episode.theta)
    ball, gain = coordinates.ball(episode.ball), coordinates.gain(episode.gain)
    return replace(episode, ball=ball, theta=theta, gain=gain)


def converted_back(answer: Any, coordinates: Coordinates) -> Any:
    """A policy's answer, a model or a `Choice`, in the old coordinates."""
    n, m = len(coordinates.states), len(coordinates.inputs)

    def back(convert: Callable[..., Any], matrix: Any, shape: tuple[int, int]) -> Any:
        # A malformed answer is passed on as it is, for the player to refuse.
        return convert(np.asarray(matrix)) if np.shape(matrix) == shape else matrix

    if not is_dataclass(answer):
        return back(coordinates.model_back, answer, (n + m, n))
    choice: Any = answer
    theta = back(coordinates.model_back, choice.theta, (n + m, n))
    return type(choice)(theta, back(coordinates.gain_back, choice.gain, (m, n)), choice.status)
