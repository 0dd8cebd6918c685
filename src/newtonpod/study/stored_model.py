"""The full-order model that an artefact belongs to."""

import numpy as np
import xarray as xr

from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.model.problem import Problem
from newtonpod.study.artefacts import config_of, stored_mesh


def stored_model(dataset: xr.Dataset) -> FullModel:
    """Assembled from the artefact's own config and mesh, with its ȳ if it has one."""
    y_bar = dataset["y_bar"].values if "y_bar" in dataset else None
    fom = FullModel(Problem(**config_of(dataset)["problem"]), stored_mesh(dataset), y_bar=y_bar)
    if not np.array_equal(fom.space.elements, dataset["elements"].values):
        raise InputError("the artefact numbers its nodes unlike this scikit-fem; rebuild the study")
    return fom
