"""Meshes: built-in shapes, files, and the class for arrays of one's own."""

from newtonpod.fem.mesh import Mesh
from newtonpod.fem.shapes import box, interval, l_shape, rectangle
from newtonpod.formats.mesh_files import read_mesh as read

__all__ = ["Mesh", "box", "interval", "l_shape", "read", "rectangle"]
