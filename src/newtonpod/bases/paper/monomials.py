"""POD of the products of a few functions, which are far too many to hold at once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from itertools import product as pairings
from math import factorial, hypot, prod, sqrt

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array
from newtonpod.bases.pod import Pod, merged_pod
from newtonpod.errors import InputError
from newtonpod.fem.quadrature import Quadrature
from newtonpod.model.full import FullModel
from newtonpod.progress import tracked

BLOCK = 96  # monomials that are formed at a time
SKETCHES = 8 * BLOCK  # random products that stand in for a greater number of monomials
NEGLIGIBLE = 1e-3  # products under this share of the POD's threshold are never formed


@dataclass(frozen=True)
class Monomials:
    """coefficient(x) × each unordered product of `degree` factors, integrated by `rule`."""

    rule: Quadrature
    coefficient: Array | float
    degree: int
    multinomial: bool = False  # weigh each by the square root of its multinomial coefficient


def monomial_pod(
    fom: FullModel,
    factors: Array,
    families: Sequence[Monomials],
    absolute: float = 0.0,
    relative: float = 0.0,
) -> Pod:
    """POD in M of the L² projections of all monomials in `factors` (n, unknowns).

    They are formed block by block. Those that provably do not matter are left out, and `error`
    accounts for them. Very many with multinomial weights are replaced by a random sketch.
    """
    if not len(factors) or not families:
        return Pod(np.zeros((0, fom.size)), np.zeros(0))
    rules = {id(family.rule): family.rule for family in families}
    values = {key: np.empty((len(factors), len(rule.weights))) for key, rule in rules.items()}
    for (key, rule), (i, factor) in pairings(rules.items(), enumerate(factors)):
        values[key][i] = rule.values(factor)
    skipped = floor = 0.0

    def projections(family: Monomials, products: Sequence[tuple[int, ...]]) -> Array:
        nonlocal skipped
        rule = family.rule
        at_points = values[id(family.rule)]
        loads = []
        head = None
        leading = np.empty(0)
        for product in products:
            if product[:-1] != head:  # neighbours share all factors but the last
                head = product[:-1]
                leading = family.coefficient * at_points[list(head)].prod(axis=0)
            monomial = leading * at_points[product[-1]] if product else leading
            weight = sqrt(orderings(product)) if family.multinomial else 1.0
            if (norm := weight * sqrt(monomial @ (rule.weights * monomial))) > floor:
                loads.append(weight * rule.integrate(monomial))
            else:
                skipped = hypot(skipped, norm)
        return fom.solve_mass(np.reshape(loads, (len(loads), fom.size)))

    # Any one snapshot's norm is a lower bound on σ_1.
    firsts = np.vstack([projections(family, [(0,) * family.degree]) for family in families])
    largest = np.sqrt(np.vecdot(firsts, firsts @ fom.mass).max(initial=0.0))
    floor = NEGLIGIBLE * max(absolute, relative * largest)
    sketchable = all(family.multinomial for family in families)
    work = []
    count = 0
    for family in families:
        most = (SKETCHES if sketchable else limits.MONOMIALS) - count
        products, error = _select(family, values[id(family.rule)], floor, most + 1)
        count += len(products)
        skipped = hypot(skipped, error)
        if len(products) > most and sketchable:
            return merged_pod(_sketches(fom, families, values), fom.mass, absolute, relative)
        if len(products) > most:
            raise InputError(
                f"Algorithm 2 needs more than the limit of {limits.MONOMIALS:,} monomials here; "
                "raise basis.cutoff or use the method 'auto'"
            )
        work += [(family, products[i : i + BLOCK]) for i in range(0, len(products), BLOCK)]
    blocks = (projections(*item) for item in tracked(work, "monomials"))
    result = merged_pod(blocks, fom.mass, absolute, relative)
    return replace(result, error=hypot(result.error, skipped))


def _sketches(
    fom: FullModel, families: Sequence[Monomials], values: dict[int, Array]
) -> Iterator[Array]:
    """Products of independent Gaussian sums of the factors.

    Their expected correlation matrix is that of the monomials with multinomial weights.
    """
    random = np.random.default_rng(0)
    rows = 8
    for _ in tracked(range(SKETCHES // BLOCK), "monomials"):
        loads = np.zeros((BLOCK, fom.size))
        for family, part in pairings(families, loads.reshape(-1, rows, fom.size)):
            at_points = values[id(family.rule)]
            sums = random.normal(size=(family.degree * rows, len(at_points))) @ at_points
            products = sums.reshape(family.degree, rows, -1).prod(axis=0)
            part += family.rule.integrate(family.coefficient * products)
        yield fom.solve_mass(loads) / sqrt(SKETCHES)


def orderings(product: Sequence[int]) -> int:
    """The multinomial coefficient of a product of numbered factors."""
    return factorial(len(product)) // prod(map(factorial, Counter(product).values()))


def _select(
    family: Monomials, values: Array, floor: float, most: int
) -> tuple[list[tuple[int, ...]], float]:
    """Up to `most` products whose L² norm may pass `floor`, and a bound on all others' norm."""
    degree = family.degree
    n = len(values)
    if degree == 0:
        return [()], 0.0
    # Hölder's inequality bounds a product's squared norm by the product of these.
    weights = family.rule.weights * family.coefficient**2
    squares = np.array([(weights @ (v * v) ** degree) ** (1 / degree) for v in values])
    # tails[p, i]: the sum of those bounds over all products of p factors from factor i on.
    tails = np.ones((degree + 1, n))
    for p in range(1, degree + 1):
        tails[p] = np.cumsum((squares * tails[p - 1])[::-1])[::-1]
    skipped = 0.0

    def descend(head: tuple[int, ...], bound: float) -> Iterator[tuple[int, ...]]:
        nonlocal skipped
        if len(head) == degree:
            yield head
            return
        for i in range(head[-1] if head else 0, n):
            rest = bound * tails[degree - len(head), i]
            if rest <= floor**2:
                skipped += rest
                return
            yield from descend((*head, i), bound * squares[i])

    products = list(islice(descend((), factorial(degree) if family.multinomial else 1.0), most))
    return products, sqrt(skipped)
