"""A model's terms by name, and how they fold into the few matrices and sums of its equation."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeGuard

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.model.channels import MeshChannels
from newtonpod.model.integral import Integral
from newtonpod.problem.expressions import Expression
from newtonpod.problem.polynomials import expanded
from newtonpod.problem.separation import separated
from newtonpod.problem.trees import ONE, ZERO, Node, bound
from newtonpod.stepping.equation import END, MIDDLE
from newtonpod.stepping.terms import Affine, Load, MovingLoad, Sum, Term


class Kind(Enum):
    STORAGE = auto()
    DIFFUSION = auto()
    FLOW = auto()
    CONTACT = auto()
    ROBIN = auto()
    FLUX = auto()  # through a Neumann boundary, where it depends on the state
    REACTION = auto()
    SOURCE = auto()  # in the domain or on its boundary, whatever the state
    CONTROL = auto()  # a control times its shape
    VALUE = auto()  # in the rows of the Dirichlet values that move


TRANSPORT = (Kind.DIFFUSION, Kind.FLOW, Kind.CONTACT)
OPERATOR = (*TRANSPORT, Kind.ROBIN, Kind.VALUE)  # the kinds whose linear terms make up L
LOSSES = (Kind.REACTION, Kind.FLUX)


@dataclass(frozen=True, eq=False)
class NamedTerm:
    """factor(t, u, p) × form(y). It adds to E if its kind is storage, and else to F.

    Attributes:
        field: the name of the one to whose equation it adds.
        region: the name of its subdomain or boundary.
        factor: under the label of the expression that the term is a part of. Its `parametric`
            tree holds for every copy that `Model.at` makes, and its value only for the first.
        integral: on a mesh, the form point by point, also where it has become a matrix.
    """

    kind: Kind
    field: str
    region: str
    factor: Expression
    form: Term
    integral: Integral[MeshChannels] | None = None

    @property
    def in_operator(self) -> bool:
        """Whether all of it is a part of the equation's matrix L."""
        return _in_operator(self.form, self.factor.tree, self.kind)


def _in_operator(form: Term, factor: Node, kind: Kind) -> TypeGuard[Affine]:
    return kind in OPERATOR and factor.is_number and isinstance(form, Affine)


def factored(
    trees: Sequence[Node], inputs: Collection[str]
) -> Iterator[tuple[Node, tuple[Node, ...]]]:
    """The trees as a sum of factors in the inputs, each times one part for every tree.

    Only where they do not come apart do the parts hold inputs, and then as few as can be.
    """
    rests = list(trees)
    for names in (set(inputs), set(inputs) - {MIDDLE, END}):
        found = [separated(rest, names) for rest in rests]
        for factor in dict.fromkeys(factor for each in found for factor in each.products):
            yield factor, tuple(each.products.get(factor, ZERO) for each in found)
        rests = [each.rest for each in found]
    if any(rest is not ZERO for rest in rests):
        yield ONE, tuple(rests)


def summed(terms: Iterable[NamedTerm]) -> Sum:
    """Their sum, in which the parameters are inputs like the controls."""
    return Sum((term.factor.parametric, term.form) for term in terms)


class Folded:
    """The parts of an `Equation` for given values of the parameters.

    Args:
        controls: the symbol of each.
        zero: a matrix of zeros, of the model's size and sort.

    Attributes:
        sources: pairs (signal, load) whose products add up to −s(t).
    """

    def __init__(
        self,
        terms: Sequence[NamedTerm],
        controls: Sequence[str],
        parameters: Mapping[str, float],
        zero: Matrix,
    ) -> None:
        self._controls = {symbol: number for number, symbol in enumerate(controls)}
        self.capacity = self.operator = zero
        self.loads = np.zeros((len(controls), zero.shape[0]))
        self.sources: list[tuple[Expression, Term]] = []
        storage: list[tuple[Node, Term]] = []
        forces: list[tuple[Node, Term]] = []
        for term in terms:
            parts = Sum([(bound(term.factor.parametric, parameters), term.form)])
            rest = storage if term.kind is Kind.STORAGE else forces
            for factor, form in parts.pairs:
                if not self._absorbed(term, factor, form):
                    rest.append((factor, form))
        self.storage, self.forces = Sum(storage), Sum(forces)
        carriers = (t for t in terms if t.kind in TRANSPORT and not isinstance(t.form, Affine))
        self.transport = summed(carriers)

    def _absorbed(self, term: NamedTerm, factor: Node, form: Term) -> bool:
        """Adds a part of a term to the matrices or to the loads, if it can go there."""
        if term.kind is Kind.STORAGE:
            if isinstance(form, Affine):
                self.capacity = self.capacity + form.matrix
            return isinstance(form, Affine | Load)  # a constant stores nothing
        if _in_operator(form, factor, term.kind):  # `Sum` has taken the factor into the matrix
            self.operator = self.operator + form.matrix
            if form.constant is not None:
                self.sources.append((term.factor.rewritten(ONE), Load(form.constant)))
            return True
        if not isinstance(form, Load | MovingLoad):
            return False
        if factor.holds(self._controls):
            return isinstance(form, Load) and self._is_control_load(term, factor, form.load)
        # The steady state takes the mean of a source, but a term that goes with the state, such
        # as the ambient value's under h(t), must be taken at the same time as that.
        if term.kind in (Kind.SOURCE, Kind.VALUE) or not factor.variables | form.reads:
            self.sources.append((term.factor.rewritten(factor), form))
            return True
        return False

    def _is_control_load(self, term: NamedTerm, factor: Node, load: Array) -> bool:
        """Takes it if the factor is a + b u for one control u."""
        line = expanded(factor, factor.variables)
        if len(factor.variables) > 1 or line is None or max(line) > 1:
            return False
        (symbol,) = factor.variables
        self.loads[self._controls[symbol]] -= line.get(1, ZERO).value * load
        if (constant := line.get(0, ZERO)) is not ZERO:
            self.sources.append((term.factor.rewritten(constant), Load(load)))
        return True
