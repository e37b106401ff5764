"""The text of each warning of a controller: the evidence, the cause and the remedy.

The functions take a state's or an input's index from 0, as Python does. The texts number them
from 1, as a person does.
"""

OR_SATURATION = "If the actuator can saturate, first pass the input that really acted as `applied`"


def saturation(index: int, limit: float) -> str:
    return (
        f"input {index + 1} seems to saturate near ±{limit:.2g}: what was asked beyond that had "
        "little effect, so its effect is being underrated. Pass the input that really acted to "
        "step(), as `applied`"
    )


def outlier() -> str:
    return (
        "a state was far from its prediction, for a moment: a bad reading, or a jump of the "
        "set-point. The guard lets nothing be learnt from such a step. With guard=False it may "
        "mislead the policy for a long time. If you know of a jump, call skip() before it"
    )


def unexcited(index: int) -> str:
    return (
        f"input {index + 1} has not been excited: it has been zero, or has only followed the state "
        "or another input, so its effect cannot be learnt. Check that its actuator is on, and use "
        "a warm-up or a policy that adds noise"
    )


def not_white(state: int, delay: int | None) -> str:
    evidence = f"the residuals of state {state + 1} are not white"
    meanwhile = "Meanwhile the guard keeps the initial gain, unless it finds a better one"
    if delay:
        steps, inputs = ("1 step", "input") if delay == 1 else (f"{delay} steps", f"{delay} inputs")
        return (
            f"{evidence}: the input acts after a delay of {steps}. Extend the state with "
            f"the last {inputs}, with zero weight in Q. (If a speed is found from differences of "
            f"positions, the cause may be that, and sensor noise.) {meanwhile}"
        )
    return (
        f"{evidence}: earlier steps help to predict them. The usual cause is sensor noise, as when "
        "a speed is found from differences of positions. Then measure the states directly, since a "
        "longer state does not help. If the sensors are good, the plant has an unmeasured state or "
        "a delay, or is far from linear: extend the state with what is missing, with zero "
        "weight in Q. Noise with heavy tails, or a rare large kick, can also fail this test when "
        f"the state is exact. {meanwhile}"
    )


def offset(state: int) -> str:
    return (
        f"there is an offset: a constant pushes state {state + 1} at each step. Measure states and "
        "inputs from an operating point at which the plant rests, or add the input that cancels "
        "the offset to what the controller returns"
    )


def noise_bound(stated: float, state: int, measured: float) -> str:
    return (
        f"noise_bound = {stated:g} is too small: the residuals of state {state + 1} have a "
        f"standard deviation of {measured:.3g}. Raise noise_bound to that"
    )


def norm_bound(stated: float, measured: float) -> str:
    return (
        f"c = {stated:g} is too small: the data put the Frobenius norm of [A B] near "
        f"{measured:.3g}, so every model that fits them is being refused. Raise c to twice that"
    )
