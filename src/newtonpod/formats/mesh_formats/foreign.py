"""Say what a file is that cannot be read as a mesh, and how to convert it."""

import re
from pathlib import Path

GMSH = "convert it with `gmsh FILE -save -format msh41 -o NEW.msh`"
PARAVIEW = "open it in ParaView, apply Merge Blocks and save it as .vtu"
MESH_IT = "mesh it with gmsh, as in `gmsh FILE -3 -o NEW.msh` (-2 in two dimensions)"
SURFACE = "mesh the volume inside it with gmsh; if it is flat, {}"
UNPACK = "unpack it first"


def _meshio(name: str) -> str:
    return f"convert it with `meshio convert --input-format {name} FILE NEW.vtu`"


# What the file starts with, what it is then, and the remedy.
CONTENTS = [
    (rb"\Aversion https://git-lfs", "a Git LFS pointer", "fetch the mesh with `git lfs pull`"),
    (rb"\A\x1f\x8b", "compressed with gzip", UNPACK),
    (rb"\APK\x03\x04", "a zip archive", UNPACK),
    (rb"\A(BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf)", "a compressed archive", UNPACK),
    (rb"(?i)\A\s*<(!doctype html|html)", "a web page", "download the raw file"),
    (rb"\A\s*\$(NOD|NOE|PTS)\s", "a mesh in gmsh format 1", GMSH),
    (rb"\A\s*\(\s*\d+\s+[\"(\d]", "an ANSYS Fluent mesh", f"name it .cas, {PARAVIEW}"),
    (rb"\AMFEM ", "an MFEM mesh", "save it with MFEM's PrintVTK or mesh-explorer as .vtk"),
    (rb"<dolfin\b", "in DOLFIN's old XML format", _meshio("dolfin-xml")),
    (rb"<VTKFile[^>]*\stype=.(\w+)", "a VTK file of type {}", PARAVIEW),
    (
        rb"(?im)\A\s*(?:#.*\n\s*)*+mesh\s.*dimension",
        "a GiD mesh",
        "export it from GiD as Nastran or VTK",
    ),
    (rb"(?m)^mesh3d\s", "a Netgen mesh", "export it from Netgen in Gmsh2 Format"),
    (rb"CONTROL INFO[^\n]*\s+\*\* GAMBIT", "a Gambit neutral file", PARAVIEW),
    (rb"(?m)^NDIME\s*=", "an SU2 mesh", _meshio("su2")),
    (rb"(?im)^\*KEYWORD", "an LS-DYNA model", "export it from LS-PrePost as Nastran"),
    (rb"(?im)^\s*VARIABLES\s*=", "a Tecplot file", PARAVIEW),
    (rb"\A# Created by COMSOL", "a COMSOL file", "export the mesh from COMSOL as Nastran"),
    (rb"\bFoamFile\b", "part of an OpenFOAM case", "convert the case with `foamToVTK`"),
    (rb"\A\s*ISO-10303", "a STEP geometry without a mesh", MESH_IT),
]
# Formats that start with bare numbers, and so only count under their own suffix.
NUMBERS = {
    ".msh": (
        rb"\A\s*\d+ +\d+ +\d+\s*\n",
        "a FreeFEM mesh",
        'save it in FreeFEM with `savemesh(Th, "NEW.mesh")`',
    ),
    ".inp": (rb"\A(#.*\n)*\s*\d+( +\d+){4}\s*\n", "an AVS UCD mesh", _meshio("avsucd")),
}
SUFFIXES = {
    ".geo": ("a gmsh geometry without a mesh", MESH_IT),
    ".step .stp .iges .igs .brep": ("a CAD geometry without a mesh", MESH_IT),
    ".stl .obj .ply .off": (
        "a surface of facets",
        SURFACE.format("convert it with `meshio convert FILE NEW.vtu`"),
    ),
    ".unv": ("an I-DEAS universal file", GMSH),
    ".cgns": ("a CGNS file", PARAVIEW),
    ".vtkhdf": ("a VTKHDF file", PARAVIEW),
    ".case": ("an EnSight case", PARAVIEW),
    ".node .ele": ("a TetGen or Triangle mesh", f"if it has tetrahedra, {_meshio('tetgen')}"),
    ".cdb": ("an ANSYS archive", "export the mesh as Abaqus or Nastran"),
    ".mphtxt .mphbin .mph": ("a COMSOL file", "export the mesh from COMSOL as Nastran"),
    ".cae .odb": ("an Abaqus database", "write the job's input file, .inp"),
    ".h5 .hdf5 .hdf": ("an HDF5 file", "name the .xdmf file that describes it, or export a .med"),
    ".mdpa": ("a Kratos mesh", _meshio("mdpa")),
    ".f3grid": ("a FLAC3D grid", _meshio("flac3d")),
    ".ugrid": ("an AFLR3 grid", _meshio("ugrid")),
    ".h5m": ("a MOAB mesh", _meshio("h5m")),
    ".tec .plt": ("a Tecplot file", PARAVIEW),
}


def by_content(path: Path, head: bytes) -> str | None:
    """The message for a file that starts like another format, whatever its suffix claims."""
    suffix = path.suffix.lower()
    for pattern, kind, remedy in [*CONTENTS, *([NUMBERS[suffix]] if suffix in NUMBERS else [])]:
        if match := re.search(pattern, head):
            found = (match[1] or b"").decode(errors="replace") if match.groups() else ""
            return f"the file is {kind.format(found)}, which is not read; {remedy}"
    return None


def by_suffix(path: Path) -> str | None:
    for suffixes, (kind, remedy) in SUFFIXES.items():
        if path.suffix.lower() in suffixes.split():
            return f"by its suffix the file is {kind}, which is not read; {remedy}"
    return None
