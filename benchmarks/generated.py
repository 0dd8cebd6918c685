"""CasADi functions as generated C, compiled for this machine."""

import subprocess
from functools import cache
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import casadi as ca

from newtonpod.arrays import Array

COMPILER = ["gcc", "-O3", "-march=native", "-ffast-math", "-fPIC", "-c"]
_NUMBERS = count()


def compiled(*functions: ca.Function) -> list[ca.Function]:
    """The same functions. Linking is apart, so that fast math sets no flag of the processor."""
    folder, name = Path(_folder().name), f"peer_{next(_NUMBERS)}"
    generator = ca.CodeGenerator(name)
    for function in functions:
        generator.add(function)
    generator.generate(f"{folder}/")
    subprocess.run([*COMPILER, f"{name}.c"], cwd=folder, check=True)
    subprocess.run(
        ["gcc", "-shared", f"{name}.o", "-o", f"{name}.so", "-lm"], cwd=folder, check=True
    )
    return [ca.external(function.name(), str(folder / f"{name}.so")) for function in functions]


def times(matrix: Array, vector: ca.MX) -> ca.MX:
    """Their product, turned so that CasADi's inner loop runs along the memory."""
    return ca.mtimes(vector.T, matrix.T).T


@cache
def _folder() -> TemporaryDirectory[str]:
    return TemporaryDirectory()
