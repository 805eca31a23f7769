"""Prints numba.ptx. It was made with numba-cuda 0.30.4, which needs no GPU for this.

No function here may use `math`, which would bring NVIDIA's libdevice into the output.
"""

from typing import Any, Optional

from numba import cuda, types
from numba.types import CPointer, boolean, complex64, complex128, float32, int8, int64, uint32, void


def twice(x: float) -> float:
    return x + x


def checked(x: float) -> float:
    if x < 0:
        raise ValueError("negative")
    return x + 1


def positive_part(x: float) -> Optional[float]:
    return x if x > 0 else None


def is_positive(x: float) -> bool:
    return x > 0


def negate(x: int) -> int:
    return -x


def collatz(n: int) -> int:
    steps = 0
    while n > 1:
        n = n // 2 if n % 2 == 0 else 3 * n + 1
        steps += 1
    return steps


def product(a: complex, b: complex) -> complex:
    return a * b


def wide_product(a: complex, b: complex) -> complex:
    return a * b


def fill(i: int, y: Any) -> None:
    y[i] = 1


def fill_three(i: int, y: Any) -> None:
    if i >= 3:
        raise IndexError("past three")
    y[i] = i


def debugged(x: float) -> float:
    return x * x


MODULES: list[tuple[Any, types.Type, dict[str, Any]]] = [
    (twice, float32(float32), {"abi": "numba"}),
    (checked, float32(float32), {"abi": "numba"}),
    (positive_part, types.optional(float32)(float32), {"abi": "numba"}),
    (is_positive, boolean(float32), {"abi": "numba"}),
    (negate, int8(int8), {"abi": "numba"}),
    (collatz, int64(int64), {"abi": "numba"}),
    (product, complex64(complex64, complex64), {"abi": "numba"}),
    (wide_product, complex128(complex128, complex128), {"abi": "c"}),
    (fill, void(uint32, CPointer(float32)), {"abi": "c"}),
    (fill_three, void(uint32, CPointer(float32)), {"abi": "numba"}),
    (debugged, float32(float32), {"abi": "numba", "opt": False}),
]

for function, signature, options in MODULES:
    ptx, _ = cuda.compile_ptx(function, signature, device=True, cc=(7, 5), **options)
    print(ptx[ptx.index(".version") :].strip(), end="\n\n")
