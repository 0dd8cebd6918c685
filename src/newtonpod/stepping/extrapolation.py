"""The next of a sequence of vectors, by a polynomial whose degree follows their smoothness."""

from newtonpod.arrays import Array

SAFE, MOST = 2, 7  # degrees


class Extrapolation:
    """Newton's backward differences; past the second, for as long as they shrink.

    Only `exact` vectors get those, since high differences amplify a solver's errors.
    """

    def __init__(self, first: Array, exact: bool) -> None:
        self._differences = [first]
        self._degree = MOST if exact else SAFE

    def add(self, latest: Array) -> None:
        differences = [latest]
        for earlier in self._differences[: self._degree]:
            last = differences[-1]
            difference = last - earlier
            if len(differences) > SAFE and not difference.dot(difference) < last.dot(last):
                break
            differences.append(difference)
        self._differences = differences

    @property
    def next(self) -> Array:
        return sum(self._differences[1:], self._differences[0])
