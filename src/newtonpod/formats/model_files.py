"""A reduced model as a file for other tools: linear for MATLAB, nonlinear as C."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from newtonpod.errors import InputError
from newtonpod.formats.atomic import writing
from newtonpod.reduction.reduced import ReducedModel
from newtonpod.reduction.state_space import LinearSystem, output_map
from newtonpod.reduction.symbolic import Symbolic

MOST_C_OUTPUTS = 2_000_000  # entries of the output matrix; compilers choke on many more
C_COMMENT = """\
/* A reduced model from newtonpod: {states} states x, {controls} controls u, {outputs} outputs y.
 *
 *   {initial:<{width}}x at t = 0
 *   {rhs:<{width}}dx/dt
 *   {output:<{width}}{meaning}
 *
 *   u = ({names}){parameters}
 *
 * Each is called as name(arg, res, iw, w, 0), with pointers to the arguments in arg and to the
 * result in res; name_work gives the lengths that arg, res, iw and w need.
 */
"""


def write_model(path: str | Path, rom: ReducedModel, sensors: Any = None) -> None:
    """Writes a .mat or a .c file. The outputs are the values at the sensors, or at all nodes."""
    if (writer := WRITERS.get(Path(path).suffix.lower())) is None:
        raise InputError(f"{path}: the name of a model's file must end in {' or '.join(WRITERS)}")
    writer(Path(path), rom, sensors)


def parse_sensors(texts: Sequence[str]) -> Any:
    """Sensors as `fom.probe` takes them, from texts such as "core", "0.1,0.2" or "T:0.1,0.2"."""
    if any(text.isidentifier() for text in texts):
        return [text if text.isidentifier() else _one_point(text) for text in texts]
    fields: dict[str, list[list[float]]] = {}
    for field, point in map(_field_and_point, texts):
        fields.setdefault(field, []).append(point)
    if "" in fields and len(fields) > 1:
        raise InputError("name the field of every sensor, as in T:0.1,0.2")
    return fields.get("", fields) or None


def _one_point(text: str) -> Any:
    field, point = _field_and_point(text)
    return {field: [point]} if field else point


def _field_and_point(text: str) -> tuple[str, list[float]]:
    field, _, point = text.rpartition(":")
    try:
        return field.strip(), [float(x) for x in point.split(",")]
    except ValueError:
        raise InputError(
            f"the sensor {text!r} is no point; write it as 0.1,0.2, or give an output's name"
        ) from None


def _write_mat(path: Path, rom: ReducedModel, sensors: Any) -> None:
    linear = LinearSystem.of(rom, rom.projection, sensors)
    if linear.C.nbytes >= 2**31:
        raise InputError(f"{path}: a .mat file cannot hold the values at all nodes; give sensors")
    variables = dict(vars(linear))
    if sensors is None:
        variables["nodes"] = np.tile(rom.fom.nodes, (rom.fom.blocks, 1))
    with writing(path) as partial, partial.open("wb") as stream:
        savemat(stream, variables, oned_as="column")


def _write_c(path: Path, rom: ReducedModel, sensors: Any) -> None:
    states = rom.projection.interior
    symbolic = Symbolic(rom, rom.projection)
    constant, matrix = output_map(rom, rom.projection, sensors)
    meaning = "the values at the " + ("nodes, field after field" if sensors is None else "sensors")
    if sensors is None and matrix.size > MOST_C_OUTPUTS:
        meaning = "the model's unknowns"
        constant = np.zeros(rom.size)
        matrix = np.eye(rom.size)
        warnings.warn(
            f"{path}: {rom.fom.size:,} nodal values are too many for C source, so `output` gives "
            f"{meaning}; give sensors to have their readings",
            stacklevel=3,
        )
    casadi = symbolic.casadi
    generator = casadi.CodeGenerator("model")  # its name must be one in C, unlike the file's
    generator.add(symbolic.initial())
    generator.add(symbolic.rhs())
    generator.add(symbolic.output(constant, matrix))
    p = ", p" if rom.parameters else ""
    values = ", ".join(f"{name} = {rom.parameters[name]!r}" for name in rom.problem.parameters)
    comment = C_COMMENT.format(
        initial="initial(p)" if p else "initial()",
        rhs=f"rhs(x, u, t{p})",
        output=f"output(x, u, t{p})",
        width=18 + len(p),
        parameters=f"\n *   p = ({values})" if p else "",
        states=states,
        controls=len(rom.loads),
        outputs=len(constant),
        meaning=meaning,
        names=", ".join(rom.problem.control_symbols),
    )
    with writing(path) as partial:
        partial.write_text(comment + generator.dump(), encoding="utf-8")


WRITERS = {".mat": _write_mat, ".c": _write_c}
