"""A problem's named terms on a finite element space."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import scipy.sparse as sparse

from newtonpod import limits
from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.mesh import Mesh
from newtonpod.fem.quadrature import VALUE, Quadrature
from newtonpod.fem.space import Space, check_unknowns
from newtonpod.model import pitfalls
from newtonpod.model.channels import Channel, MeshChannels
from newtonpod.model.coefficients import CoefficientChecks
from newtonpod.model.dirichlet import Dirichlet
from newtonpod.model.integral import Integral
from newtonpod.model.integrand import Integrand
from newtonpod.model.named_terms import Kind, NamedTerm, factored
from newtonpod.model.shape_loads import Integrated, ShapeLoad
from newtonpod.model.weak_form import Piece, WeakForm, exact_order
from newtonpod.problem.expressions import SPACE, Expression
from newtonpod.problem.parts import DEFAULT, Control
from newtonpod.problem.polynomials import expanded
from newtonpod.problem.problem import Problem
from newtonpod.problem.trees import ONE, ZERO, Node
from newtonpod.stepping.equation import MIDDLE
from newtonpod.stepping.terms import Affine, Load, Term


def function_space(problem: Problem, mesh: Mesh) -> Space:
    """The problem's elements, with a quadrature that is exact for its polynomials in y."""
    degree = int(problem.element[1])
    terms = [control.shape for control in problem.controls]
    for field in problem.fields.values():
        terms += [*field.reactions.values(), *field.sources.values()]
    order = exact_order(degree, terms, 2 * degree + 2)
    contacts = list(dict.fromkeys(contact.between for contact in problem.contacts))
    space = Space(mesh, degree, order, problem.coordinates, contacts)
    size = space.size * len(problem.fields)
    check_unknowns(size, mesh.dimension)
    if size * problem.steps > limits.TRAJECTORY_VALUES:
        raise InputError(
            f"{problem.steps:,} steps of {size:,} unknowns pass the limit of "
            f"{limits.TRAJECTORY_VALUES:,} values in a trajectory; lower problem.steps or the cells"
        )
    return space


def block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """One matrix for all fields from one for each."""
    return blocks[0] if len(blocks) == 1 else sparse.csr_array(sparse.block_diag(blocks))


class Assembly:
    """Takes each integral apart into factors and forms. A form that is linear becomes a matrix.

    Attributes:
        forms: the weak form of each field.
        watches: what the states must keep to.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem = problem
        self._space = space
        self._names = list(problem.fields)
        self._inputs = ("t", *problem.control_symbols, *problem.parameters)
        self.forms = {name: WeakForm(problem, space, name) for name in self._names}
        facets = {name: form.facets for name, form in self.forms.items()}
        self.dirichlet = Dirichlet(problem, space, facets)
        self.terms = list(self.dirichlet.terms)
        checks = CoefficientChecks(problem)
        for form in self.forms.values():
            self.terms += [term for piece in form.pieces(checks) for term in self._terms(piece)]
        for index, control in enumerate(problem.controls):
            self.terms += self._control(index, control, checks)
        self.watches = list(checks.watches)
        pitfalls.warn_of_idle_controls(problem)

    def load(self, expressions: Mapping[str, Expression], **time: float) -> Array:
        """(unknowns,) ∫ g φ over the domain, for an expression g of each of some fields."""
        cells = self._space.cells
        loads = np.zeros((len(self._names), self._space.size))
        for name, g in expressions.items():
            loads[self._names.index(name)] = cells.integrate(cells.sample(g, **time))
        return loads.ravel()

    def _terms(self, piece: Piece, multiplier: Node = ONE) -> Iterator[NamedTerm]:
        for factor, trees in factored(list(piece.integrands.values()), self._inputs):
            parts = zip(piece.integrands, trees, strict=True)
            integrands = {operator: tree for operator, tree in parts if tree is not ZERO}
            form, integral = self._form(piece._replace(integrands=integrands))
            scaled = piece.expression.rewritten(multiplier * factor)
            yield NamedTerm(piece.kind, piece.field, piece.region, scaled, form, integral)

    def _form(self, piece: Piece) -> tuple[Term, Integral[MeshChannels] | None]:
        """The cheapest form of a piece, and the piece point by point if it may be asked for."""
        trees = list(piece.integrands.values())
        test = self._test(piece.field, piece.rule, list(piece.integrands))
        if all(tree.variables <= {*SPACE, "t"} for tree in trees):
            load = ShapeLoad(piece.expression.rewritten(trees[0]), Integrated(test))
            form = load.form(MIDDLE, self._problem.steps)
            if piece.kind is Kind.REACTION:  # the paper's N has a term of degree 0 too
                return form, self._integral(test, trees)
            return form, None
        integral = self._integral(test, trees)
        g = integral.integrand
        if g.reads or g.degree != 1:
            return integral, integral
        zero = [0.0] * len(integral.trial.channels)
        slopes = g.slopes(zero, {})
        if not slopes:
            return integral, integral
        constant = None
        if any(0 in (expanded(tree, g.formulas.symbols) or ()) for tree in g.trees):
            constant = test.integrate(lambda block: g.values(zero, {}, block))
        return Affine(test.matrix(integral.trial, slopes), constant), integral

    def _integral(self, test: MeshChannels, trees: Sequence[Node]) -> Integral[MeshChannels]:
        rule = test.quadrature
        held = frozenset().union(*(tree.variables for tree in trees))
        fields, operators = range(len(self._names)), range(self._space.mesh.dimension + 1)
        every = (Channel(field, operator) for field in fields for operator in operators)
        read = {c.symbol(self._names): c for c in every if c.symbol(self._names) in held}
        trial = MeshChannels(rule, tuple(read.values()), len(self._names))
        return Integral(test, trial, Integrand.at(rule.points, trees, list(read)))

    def _test(self, field: str, rule: Quadrature, operators: Sequence[int]) -> MeshChannels:
        channels = tuple(Channel(self._names.index(field), operator) for operator in operators)
        return MeshChannels(rule, channels, len(self._names), self.dirichlet.tested)

    def _control(self, index: int, control: Control, checks: CoefficientChecks) -> list[NamedTerm]:
        """−u × its shape. That of a value is among the Dirichlet terms, and is only checked."""
        problem, shape = self._problem, control.shape
        # A literal 0 is meant: it is the "off" among switched modes, or a name alone.
        if shape.is_zero and any(F.name or not F.shape.is_zero for F in problem.controls):
            return []
        rule = self._space.where(control)
        checks.admit(shape, rule)
        if control.sets_value:
            _check_effect(shape, self.dirichlet.forms_of(index), self.dirichlet.moving)
            return []
        test = self._test(control.field, rule, [VALUE])
        unknowns = test.channels[0].field * self._space.size + rule.elements
        on_boundary = control.boundary is not None and not shape.fields
        if on_boundary and not np.isin(unknowns, self.dirichlet.free).any():
            raise InputError(
                f"problem.controls[{index}] acts on the Dirichlet boundary {control.boundary!r} "
                "and so has no effect; make that boundary neumann or robin, or set the "
                "control's acts_on: value"
            )
        factor = -Node(problem.control_symbols[index])
        if control.normalize:
            form = ShapeLoad(shape, Integrated(test), normalize=True).form(MIDDLE, problem.steps)
            terms = [NamedTerm(Kind.CONTROL, control.field, DEFAULT, shape.rewritten(factor), form)]
        else:
            piece = Piece(Kind.CONTROL, control.field, DEFAULT, shape, rule, {})
            parts = [piece._replace(integrands={VALUE: tree}) for tree in _about_zero(shape)]
            terms = [term for part in parts for term in self._terms(part, factor)]
        _check_effect(shape, [term.form for term in terms], self.dirichlet.free)
        if shape.variables <= set(SPACE) and not control.normalize:
            pitfalls.warn_of_small_shape(self._space, control, rule)
        return terms


def _check_effect(shape: Expression, forms: Iterable[Term], rows: Indices) -> None:
    """A shape in x alone, which has these forms, must load some of these rows."""
    if not shape.variables <= set(SPACE):
        return
    if all(isinstance(form, Load) and not form.load[rows].any() for form in forms):
        raise InputError(
            f"{shape} is zero everywhere on the mesh; check its region, or refine the mesh"
        )


def _about_zero(shape: Expression) -> list[Node]:
    """A polynomial in one field as its value at 0, which is a plain load, and the rest."""
    polynomial = expanded(shape.parametric, shape.fields)
    if len(shape.fields) != 1 or polynomial is None:
        return [shape.parametric]
    constant = polynomial.get(0, ZERO)
    return [constant, shape.parametric - constant]
