"""PODs and bases to datasets, and back."""

import xarray as xr

from newtonpod.artefacts.netcdf import variable
from newtonpod.artefacts.states import fields, y_bar_variable
from newtonpod.bases.basis import Basis
from newtonpod.bases.excitation import Excitation
from newtonpod.bases.pod import Pod
from newtonpod.model.full import FullModel

PODS = {
    "b1": ("B1, the POD modes ψ of v and w", "H1"),
    "phi": ("φ, the POD modes of the monomials in ȳ and ψ", "L2"),
    "b2": ("B2, the POD modes of r, β and γ", "H1"),
}
BASES = {
    "paper": "B12, the two-step basis of Algorithm 2",
    "joint": "the joint basis of both Newton steps, weighted by size",
    "sampled": "the basis of simplified Newton iterates under random controls",
    "trajectories": "the POD of nonlinear trajectories under random controls",
    "modes": "the merged basis of all switched modes",
}


def pod_dataset(fom: FullModel, symbol: str, pod: Pod) -> xr.Dataset:
    title, product = PODS[symbol]
    variables = _variables(fom, pod, product)
    return fields(fom, "pod", title, variables, symbol=symbol, product=product, error=pod.error)


def stored_pod(dataset: xr.Dataset) -> Pod:
    return Pod(
        dataset["modes"].values, dataset["singular_values"].values, float(dataset.attrs["error"])
    )


def basis_dataset(fom: FullModel, basis: Basis) -> xr.Dataset:
    excitation = basis.excitation
    variables = {
        **_variables(fom, basis, "H1"),
        "amplitude": variable("control", excitation.amplitude, "expected RMS deviation from ū"),
        "low": variable("control", excitation.low, "expected lower bound"),
        "high": variable("control", excitation.high, "expected upper bound"),
    }
    attributes = {"method": basis.method, "error": basis.error, "one_step": basis.one_step}
    return fields(fom, "basis", BASES[basis.method], variables, product="H1", **attributes)


def stored_basis(dataset: xr.Dataset) -> Basis:
    return Basis(
        method=dataset.attrs["method"],
        modes=dataset["modes"].values,
        singular_values=dataset["singular_values"].values,
        error=float(dataset.attrs["error"]),
        excitation=Excitation(*(dataset[name].values for name in ("amplitude", "low", "high"))),
        mesh=dataset.attrs["mesh_fingerprint"],
        one_step=int(dataset.attrs["one_step"]),
    )


def _variables(fom: FullModel, source: Pod | Basis, product: str) -> dict[str, xr.Variable]:
    return {
        "modes": variable("mode node", source.modes, f"modes, orthonormal in {product}"),
        "singular_values": variable("rank", source.singular_values, "singular values σ of the POD"),
        "y_bar": y_bar_variable(fom),
    }
