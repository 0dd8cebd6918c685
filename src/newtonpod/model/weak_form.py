"""The integrals of one field's equation, as trees in the fields' values and derivatives."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.quadrature import JUMP, VALUE, Quadrature
from newtonpod.fem.space import Space
from newtonpod.model import pitfalls
from newtonpod.model.channels import Channel
from newtonpod.model.coefficients import CoefficientChecks
from newtonpod.model.named_terms import Kind
from newtonpod.model.regions import cells_by_name, facets_by_name
from newtonpod.model.storage import Storage, from_capacity, from_enthalpy
from newtonpod.problem.expressions import SPACE, Expression
from newtonpod.problem.field import Tensor, entries
from newtonpod.problem.problem import Problem
from newtonpod.problem.separation import split
from newtonpod.problem.trees import ZERO, Node, total


class Piece(NamedTuple):
    """Σ ∫ integrands[operator] × that operator of φ, which messages call by `expression`."""

    kind: Kind
    field: str
    region: str
    expression: Expression
    rule: Quadrature
    integrands: dict[int, Node]


def exact_order(degree: int, terms: list[Expression], least: int) -> int:
    """The order of a rule that is exact for g(y) φ; other functions count as cubic."""
    return max([least, *((1 + (3 if g.degree is None else g.degree)) * degree for g in terms)])


class WeakForm:
    """d/dt ∫ E φ + ∫ a ∇y·∇φ + ∫ (c b·∇y + N − s) φ − ∮ flux φ + ∮ h [y] [φ] for one field.

    Attributes:
        facets: those of each boundary condition.
    """

    def __init__(self, problem: Problem, space: Space, name: str) -> None:
        self._problem, self._space = problem, space
        self._name = name
        self._field = problem.fields[name]
        field, label = self._field, self._field.label
        self.facets = facets_by_name(space, field.boundary, f"{label}.boundary")
        key = "enthalpy" if field.enthalpy else "capacity"
        self._stores = cells_by_name(space.mesh, field.capacity | field.enthalpy, f"{label}.{key}")
        self._conducts = cells_by_name(space.mesh, field.diffusion, f"{label}.diffusion")

    def pieces(self, checks: CoefficientChecks) -> Iterator[Piece]:
        """All but those of the controls' shapes. Their coefficients go through `checks`."""
        yield from self._diffusion(checks)
        yield from self._storage(checks)
        yield from self._flow(checks)
        yield from self._reactions(checks)
        yield from self._fluxes(checks)
        yield from self._contacts(checks)

    def weighted_mass(self, state: Mapping[str, Array], parameters: Mapping[str, float]) -> Matrix:
        """(nodes, nodes) ∫ c φ φ, at the nodal values of the fields that c holds."""
        matrices = []
        for region, (_, capacity) in self._materials.items():
            rule = self._space.on_cells(self._stores[region])
            fields = {name: rule.values(state[name]) for name in capacity.fields}
            points = {x: rule.points[x] for x in capacity.variables.intersection(SPACE)}
            matrices.append(rule.matrix(capacity.at(parameters)({**points, **fields})))
        return sum(matrices[1:], matrices[0])

    @cached_property
    def start(self) -> float:
        """About where the field starts, as far as that is known before any solve."""
        given = self._field.initial_state or self._field.linearize_at
        nodes = dict(zip(SPACE, self._space.nodes.T, strict=False))
        return 0.0 if given is None else float(np.median(given.finite(nodes)))

    @cached_property
    def _materials(self) -> dict[str, Storage]:
        field = self._field
        return {
            region: from_enthalpy(field.enthalpy[region], self._name)
            if region in field.enthalpy
            else from_capacity(field.capacity[region], self._name, self.start, self._problem)
            for region in self._stores
        }

    def _storage(self, checks: CoefficientChecks) -> Iterator[Piece]:
        for region, (enthalpy, capacity) in self._materials.items():
            rule = self._space.on_cells(self._stores[region])
            if region in self._field.enthalpy:
                checks.admit(enthalpy, rule)
                checks.positive(capacity, rule, demand=f"have a positive slope in {self._name}")
            else:
                checks.positive(capacity, rule)
            pitfalls.warn_of_unseen_piece(capacity, rule)
            yield self._piece(Kind.STORAGE, region, enthalpy, rule, {VALUE: enthalpy.parametric})

    def _diffusion(self, checks: CoefficientChecks) -> Iterator[Piece]:
        space, parts = self._space, self._field.diffusion
        every = [entry for a in parts.values() for entry in entries(a)]
        order = space.stiffness_order(constant=not any(a.variables for a in every))
        may_vanish = self._field.label != "problem"  # one of several fields need not spread
        for region, cells in self._conducts.items():
            a = parts[region]
            own = entries(parts[region])
            # a(y) ∇y·∇φ has a degree that is two less than that of a(y) y φ.
            rule = self._space.on_cells(
                cells, max(order, exact_order(space.degree, own, 0) + space.degree - 2)
            )
            if isinstance(a, Expression):
                checks.positive(a, rule, may_vanish)
            else:
                checks.definite(a, rule, may_vanish)
            for entry in own:
                pitfalls.warn_of_unseen_piece(entry, rule)
            rows = enumerate(self._matrix(a), start=1)
            fluxes = {axis: self._along_gradient(row) for axis, row in rows}
            yield self._piece(Kind.DIFFUSION, region, own[0], rule, fluxes)

    def _flow(self, checks: CoefficientChecks) -> Iterator[Piece]:
        """Neither integrated by parts nor stabilised."""
        velocity, space = self._field.velocity, self._space
        if not velocity:
            return
        if len(velocity) != space.mesh.dimension:
            raise InputError(
                f"{self._field.label}.velocity has {len(velocity)} entries, but the mesh has "
                f"{space.mesh.dimension} axes; give one per axis"
            )
        for region, (_, capacity) in self._materials.items():
            rule = self._space.on_cells(self._stores[region], 2 * space.degree + 1)
            for b in velocity:
                checks.admit(b, rule)
            along = self._along_gradient([b.parametric for b in velocity])
            yield self._piece(
                Kind.FLOW, region, velocity[0], rule, {VALUE: capacity.parametric * along}
            )
        self._check_peclet()

    def _reactions(self, checks: CoefficientChecks) -> Iterator[Piece]:
        for parts, gain in ((self._field.reactions, False), (self._field.sources, True)):
            for region, cells in cells_by_name(self._space.mesh, parts).items():
                if not (g := parts[region]).is_zero:
                    rule = self._space.on_cells(cells)
                    checks.admit(g, rule)
                    pitfalls.warn_of_unseen_piece(g, rule)
                    yield from self._exchange(Kind.REACTION, region, g, rule, gain)

    def _fluxes(self, checks: CoefficientChecks) -> Iterator[Piece]:
        space = self._space
        for region, facets in self.facets.items():
            condition = self._field.boundary[region]
            flux = condition.flux(self._name)
            if flux.is_zero and condition.transfer is None:
                continue
            rule = space.on_facets(facets, exact_order(space.degree, [flux], space.order))
            checks.admit(condition.value, rule)
            if condition.transfer is not None:
                checks.positive(condition.transfer, rule, may_vanish=True)
                if condition.value.variables <= set(SPACE):
                    rule.sample(condition.value)
                yield from self._exchange(Kind.ROBIN, region, flux, rule, gain=True)
            elif condition.kind == "neumann":
                yield from self._exchange(Kind.FLUX, region, flux, rule, gain=True)
        pitfalls.warn_of_ambient(self._problem, space, self._name, self.facets, self.start)

    def _contacts(self, checks: CoefficientChecks) -> Iterator[Piece]:
        """A conductance that holds a field takes its mean over the two sides."""
        for contact in self._problem.contacts:
            if contact.field == self._name:
                h = contact.conductance
                rule = Quadrature(self._space.contacts[contact.between], self._space.order)
                checks.positive(h, rule, may_vanish=True)
                flow = {JUMP: h.parametric * self._symbol(JUMP)}
                yield self._piece(Kind.CONTACT, " and ".join(contact.between), h, rule, flow)

    def _exchange(
        self, kind: Kind, region: str, g: Expression, rule: Quadrature, gain: bool
    ) -> Iterator[Piece]:
        """A gain or a loss g. Its summands without the state are sources, if it varies in time."""
        loss = -g.parametric if gain else g.parametric
        source = ZERO
        if loss.holds(["t"]) or (gain and not g.fields):
            source, loss = split(loss, self._problem.fields, (*SPACE, *self._problem.parameters))
        yield self._piece(Kind.SOURCE, region, g, rule, {VALUE: source})
        yield self._piece(kind, region, g, rule, {VALUE: loss})

    def _check_peclet(self) -> None:
        """At the start, under ū. What depends on a steady state that is yet to be found is not."""
        problem, space, velocity = self._problem, self._space, self._field.velocity
        rule = self._space.on_cells(None, 2 * space.degree + 1)
        values: dict[str, Any] = {**rule.points, "t": problem.dt / 2}
        values |= zip(problem.control_symbols, problem.steady_control, strict=True)
        for name, field in problem.fields.items():
            given = field.initial_state
            values[name] = np.nan if given is None else given.finite(rule.points)

        def sampled(g: Expression) -> Array:
            """(cells, points in each)."""
            return np.broadcast_to(g(values), rule.size).reshape(len(rule.elements), -1)

        for component in velocity:
            if component.variables <= set(SPACE):
                component.finite(rule.points)
        b = np.array(list(map(sampled, velocity)))
        speeds = np.linalg.norm(b, axis=0)
        direction = b / np.where(speeds > 0, speeds, 1)
        c, a = np.zeros((2, *speeds.shape))
        for region, cells in self._stores.items():
            c[cells] = sampled(self._materials[region].capacity)[cells]
        for region, cells in self._conducts.items():
            own = self._field.diffusion[region]
            for i, row in enumerate(self._matrix(own)):
                for j, tree in enumerate(row):
                    entry = sampled(entries(own)[0].rewritten(tree))[cells]
                    a[cells] += direction[i, cells] * entry * direction[j, cells]
        corners = space.mesh.points[space.mesh.cells]
        pitfalls.warn_of_peclet(f"{self._field.label}.velocity", space.degree, corners, c * b, a)

    def _matrix(self, a: Expression | Tensor) -> list[list[Node]]:
        axes = range(self._space.mesh.dimension)
        if isinstance(a, Expression):
            return [[a.parametric if i == j else ZERO for j in axes] for i in axes]
        return [[a[min(i, j)][max(i, j)].parametric for j in axes] for i in axes]

    def _along_gradient(self, vector: list[Node]) -> Node:
        return total(entry * self._symbol(axis) for axis, entry in enumerate(vector, start=1))

    def _symbol(self, operator: int) -> Node:
        return Node(Channel(0, operator).symbol([self._name]))

    def _piece(
        self, kind: Kind, region: str, g: Expression, rule: Quadrature, integrands: dict[int, Node]
    ) -> Piece:
        return Piece(kind, self._name, region, g, rule, integrands)
