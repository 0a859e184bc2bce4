"""Vectors as tuples of three real or complex numbers, for compiled code that handles one encounter at a time."""

from typing import Any

from lovflow.dynamics.compiler import inlined
from lovflow.orbits.constants import Floats


@inlined
def dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def cross(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def mix(p: Any, a: Any, q: Any, b: Any) -> Any:
    """Return the linear combination p a + q b of two vectors."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inlined
def triple(array: Floats, first: int) -> Any:
    return array[first], array[first + 1], array[first + 2]
