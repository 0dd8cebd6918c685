import weakref

import numpy as np
import pytest

from newtonpod.stepping.continuation import Continuation
from newtonpod.stepping.newton import NoConvergence

SCHEDULE = Continuation(rise=4, fall=2, least=1, most=100, attempts=9)


def test_the_inertia_rises_until_a_step_succeeds_and_then_falls_to_zero():
    def relax(start, inertia):
        if inertia < 4 and not start.any():
            raise NoConvergence("too far", start, start)
        return start + 1

    steps = [(y[0], inertia) for y, inertia in SCHEDULE.states(relax, np.zeros(1), 0.0)]
    assert steps[:4] == [(1, 4), (2, 2), (3, 1), (4, 0)]


def test_a_failed_attempt_frees_its_factors_and_the_last_is_raised():
    earlier = []

    def relax(start, inertia):
        assert all(reference() is None for reference in earlier)
        factors = np.ones(3)
        earlier.append(weakref.ref(factors))
        raise NoConvergence(f"inertia {inertia:g}", start, start)

    with pytest.raises(NoConvergence, match="inertia 64"):
        next(SCHEDULE.states(relax, np.zeros(1), 0.0))
