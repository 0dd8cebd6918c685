"""Names for array types. Rows are time steps, snapshots or modes; columns are unknowns."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # dense or scipy.sparse
