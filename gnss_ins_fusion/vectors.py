"""3-vectors and 3x3 matrices as tuples, which kernels keep in registers and never allocate."""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from gnss_ins_fusion._jit import jitable

Array = NDArray[np.float64]
# For the attributes that compiled code reads, where a plain `Array` has one dimension.
Array2 = Annotated[Array, 2]
Array3 = Annotated[Array, 3]
Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]  # rows

ZERO: Vector = (0.0, 0.0, 0.0)
X_AXIS: Vector = (1.0, 0.0, 0.0)
Y_AXIS: Vector = (0.0, 1.0, 0.0)
Z_AXIS: Vector = (0.0, 0.0, 1.0)
IDENTITY: Matrix = (X_AXIS, Y_AXIS, Z_AXIS)


def as_vector(values: Any) -> Vector:
    x, y, z = values.tolist() if type(values) is np.ndarray else values
    return float(x), float(y), float(z)


def as_matrix(rows: Any) -> Matrix:
    return as_vector(rows[0]), as_vector(rows[1]), as_vector(rows[2])


@jitable
def filled(count: int, value: float) -> Array:
    array = np.empty(count)
    for i in range(count):
        array[i] = value
    return array


@jitable
def length(array: Array) -> float:
    total = 0.0
    for i in range(len(array)):
        total += array[i] ** 2
    return math.sqrt(total)


@jitable
def vector_at(array: Array, start: int) -> Vector:
    return array[start], array[start + 1], array[start + 2]


@jitable
def matrix_at(array: Array, start: int) -> Matrix:
    return vector_at(array, start), vector_at(array, start + 3), vector_at(array, start + 6)


@jitable
def put(array: Array, start: int, a: Vector) -> None:
    array[start], array[start + 1], array[start + 2] = a


@jitable
def put_matrix(array: Array, start: int, m: Matrix) -> None:
    for row in range(3):
        put(array, start + 3 * row, m[row])


@jitable
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@jitable
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@jitable
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@jitable
def multiply(a: Vector, b: Vector) -> Vector:
    """Element by element."""
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@jitable
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@jitable
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@jitable
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@jitable
def transpose(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@jitable
def rotate(m: Matrix, a: Vector) -> Vector:
    """``m @ a``"""
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@jitable
def unrotate(m: Matrix, a: Vector) -> Vector:
    """``m.T @ a``"""
    return rotate(transpose(m), a)


@jitable
def compose(m: Matrix, n: Matrix) -> Matrix:
    """``m @ n``"""
    return unrotate(n, m[0]), unrotate(n, m[1]), unrotate(n, m[2])
