"""The tables of a study's bases."""

import pandas as pd

from newtonpod.report.runs import Runs


def singular_value_table(bases: Runs) -> pd.DataFrame:
    rows = [
        (mesh, basis.attrs.get("symbol") or basis.attrs["method"], rank, sigma)
        for mesh, basis in bases
        for rank, sigma in enumerate(basis["singular_values"].values, start=1)
        if basis.attrs.get("method") != "paper"
    ]
    return pd.DataFrame(rows, columns=["mesh", "basis", "index", "singular_value"])


def basis_table(bases: Runs) -> pd.DataFrame:
    """Each basis's size, and its bound on the snapshots' distance from its span."""
    rows = [
        (
            mesh,
            basis.attrs.get("symbol") or basis.attrs["method"].replace("paper", "b12"),
            basis.sizes["mode"],
            basis.attrs["error"],
        )
        for mesh, basis in bases
    ]
    return pd.DataFrame(rows, columns=["mesh", "basis", "size", "snapshot_error"])
