"""Combinatorial integral approximation: the admissible sequence of modes with the least η.

Two exact searches take turns at one bracket. The work of dynamic programming grows with the number
of steps that η spans, and hardly with the switches. That of branch and bound on runs grows with
the switches, and hardly with the steps.
"""

from newtonpod.arrays import Array, Indices
from newtonpod.switching.admissible import SwitchingLimits
from newtonpod.switching.rounding_bracket import Bracket
from newtonpod.switching.rounding_clocks import Clocks
from newtonpod.switching.rounding_labels import LabelSearch
from newtonpod.switching.rounding_runs import RunSearch

# Work counts the numbers that a search handles. It is not timed, so that the outcome does not
# depend on the machine.
WORK = 200_000_000  # for each search
TURN = 2_000_000  # small problems end within the first


def optimal_rounding(limits: SwitchingLimits, relaxed: Array, start: Indices) -> Bracket:
    """For (K, modes) activations, from admissible (K,) mode numbers.

    The bracket is closed unless the work ran out.
    """
    bracket = Bracket(limits.times, relaxed, start)
    clocks = Clocks(limits, relaxed)
    spent = {LabelSearch(clocks).narrow(bracket): 0, RunSearch(clocks).narrow(bracket): 0}
    while spent and not bracket.closed:
        search = min(spent, key=lambda search: spent[search] // TURN)
        spent[search] += next(search, WORK)
        if spent[search] >= WORK:
            del spent[search]
    return bracket
