"""What describes a machine, linearised from its physics as ẋ = Ax + Bu."""

from dataclasses import dataclass

from lqcore.support.checks import Array

GRAVITY = 9.81


@dataclass(frozen=True)
class Machine:
    """`Q` is a diagonal, and `pushed` lists the states whose rates a random force changes."""

    story: str
    A: list | Array
    B: list | Array
    Q: list[float]
    pushed: list[int]
    dt: float = 0.02
