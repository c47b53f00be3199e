"""A book's value at the horizon in each scenario, by simulating its payoffs under the pricing measure.

A value is a sum of expectations, so options need not share their paths. They are simulated in groups, each in the few
dimensions that it needs: one for all the European options on an asset.
"""

import math
from collections.abc import Sequence

import numpy as np

from msrm.risk.nested.inner_points import random_digits, shifted_scores, split_net
from msrm.risk.nested.mean_shift import MOST_OWN_DIRECTIONS, main_direction, own_directions
from msrm.risk.nested.outer import Outer, principal_root
from msrm.risk.nested.payoffs import PayoffTerms, add_payoffs
from msrm.risk.numerics.work import work
from msrm.risk.options.market import Contract, Market
from msrm.risk.types import Floats, Mask

# Simulated prices in one block, which keeps a block in the cache.
_BLOCK = 2**15
# No price counts for less than this share of the largest when the principal components are found.
_LEAST_SIZE = 0.1
# A basket that deviates by less than this share of its gross size holds only rounding.
_CANCELLED = 1e-12

_Node = tuple[int, float]


class _Group:
    """Options on the same nodes: the prices, by asset and time, that are still random at the horizon."""

    def __init__(self, market: Market, outer: Outer, contracts: list[Contract]) -> None:
        nodes = sorted({node for contract in contracts for node in _random_nodes(market, contract)})
        self._root, self._drift = _growth_law(market, nodes, all(contract.is_european for contract in contracts))
        self.contracts, self.dimension = contracts, self._root.shape[1]
        self.terms, far = _payoff_terms(market, outer, contracts, nodes, self._root)
        self.payoff_size = float(np.abs(self.terms.discounted_quantities) @ self.terms.deviations)
        gross = np.array([np.abs(c.weights) @ market.spot[list(c.assets)] for c in contracts])
        cancelled = (self.terms.deviations < _CANCELLED * gross) & [min(c.weights) < 0 for c in contracts]
        self.cancelled_size = float(np.abs(self.terms.discounted_quantities) @ (gross * cancelled))
        prices, far_prices = len(self.terms.weights), int(np.diff(self.terms.starts) @ far)
        self.sample_cost = work(
            functions=self.dimension + len(nodes) + far.sum(), steps=prices / 2, products=len(nodes) * self.dimension
        )
        # An option far from its strike also searches for it in each scenario.
        searches = 2 * far_prices * len(self.terms.slopes)
        self.scenario_cost = work(values=prices + len(contracts) + searches, functions=2 * self.dimension)

    def add_halves(self, halves: Floats, prices: Floats, count: int, random: np.random.Generator, net: bool) -> None:
        if self.dimension == 0:
            growth = np.ones((len(self._root), 2 * len(prices)))
            add_payoffs(halves, prices, growth[:0], growth, 0, 1, 2, net, self.terms)
            return
        room = max(_BLOCK // len(self._root), 64)
        size = min(count // 2, 2 ** int(math.log2(room)))
        blocks, step = count // size, room // size
        if net:
            points, offsets = split_net(self.dimension, count, size)
            shifts = random_digits(random, len(prices), self.dimension)
        for first in range(0, len(prices) * blocks, step):
            rows = np.arange(first, min(first + step, len(prices) * blocks))
            if net:
                scores = shifted_scores(points, shifts[rows // blocks] ^ offsets[rows % blocks])
            else:
                digits = random_digits(random, self.dimension, len(rows) * size)
                scores = shifted_scores(digits, np.zeros((1, self.dimension), dtype=np.uint32))
            growth = self._root * scores if self.dimension == 1 else self._root @ scores
            growth += self._drift
            add_payoffs(halves, prices, scores, np.exp(growth, out=growth), first, size, blocks, net, self.terms)


class Inner:
    """The inner estimator `V_m(Y) = sum_j X_j(Y) / m` of the book's value in a scenario `Y`: Wan, (5) and (30).

    `payoff_size` is the sum of the sizes of the options' standard deviations, in money. `cancelled_size` is the gross
    size of the options on baskets whose assets cancel each other, so that only rounding is left of their risk.
    """

    def __init__(self, market: Market, outer: Outer, contracts: Sequence[Contract]) -> None:
        members: dict[object, list[Contract]] = {}
        for contract in contracts:
            nodes = _random_nodes(market, contract)
            members.setdefault(contract.assets if nodes and contract.is_european else nodes, []).append(contract)
        self._groups = [_Group(market, outer, group) for group in members.values()]
        self.is_random = any(group.dimension for group in self._groups)
        self.payoff_size = sum(group.payoff_size for group in self._groups)
        self.cancelled_size = sum(group.cancelled_size for group in self._groups)

    def cost(self, count: int) -> float:
        """The work of one scenario with `count` samples."""
        return sum(group.scenario_cost + count * group.sample_cost for group in self._groups)

    def halves(self, prices: Floats, count: int, random: np.random.Generator, net: bool) -> Floats:
        """Two estimates of each value, from the halves of `count` samples, which is a power of two: Wan, (8), (31).

        `prices` has shape (scenarios, outer.width), and the result (scenarios, 2).
        The halves of a shifted net are shifted nets, so each has the law of the estimate from half the samples.
        """
        halves = np.zeros((len(prices), 2))
        for group in self._groups:
            group.add_halves(halves, prices, count, random, net)
        return halves

    def unreached(self) -> list[Contract]:
        """The options of which no sample so far has passed the strike."""
        return [group.contracts[j] for group in self._groups for j in np.flatnonzero(~group.terms.reached)]


def _payoff_terms(
    market: Market, outer: Outer, contracts: list[Contract], nodes: list[_Node], root: Floats
) -> tuple[PayoffTerms, Mask]:
    """The terms, and which options are far from their strikes at today's prices."""
    rows, assets = {node: row for row, node in enumerate(nodes)}, len({asset for asset, _ in nodes})
    own = min(assets, MOST_OWN_DIRECTIONS) if assets > 1 else 0
    looks = [
        (outer.column(a, t), rows.get((a, t), -1), a, w / len(c.times), max(t - market.horizon, 0))
        for c in contracts
        for a, w in zip(c.assets, c.weights, strict=True)
        for t in c.times
    ]
    columns, price_rows, price_assets, shares, lives = (np.array(field) for field in zip(*looks, strict=True))
    starts = np.cumsum([0, *(len(c.assets) * len(c.times) for c in contracts)])
    weights = shares * np.exp(market.rate * lives)
    # A known price has the row -1, and so no loading.
    padded = np.vstack([root, np.zeros(root.shape[1])])
    directions, sides = np.zeros((len(contracts), 1 + own, root.shape[1])), np.zeros((len(contracts), 1 + own))
    slopes, far = np.zeros((1 + own, len(looks))), np.zeros(len(contracts), dtype=np.bool_)
    deviations, volatilities = np.zeros((2, len(contracts)))
    for j, contract in enumerate(contracts if root.size else []):
        its = slice(starts[j], starts[j + 1])
        forwards, loadings = weights[its] * market.spot[price_assets[its]], padded[price_rows[its]]
        deviations[j] = np.linalg.norm(forwards @ loadings)
        volatilities[j] = deviations[j] / forwards.sum() if deviations[j] and min(contract.weights) >= 0 else 0.0
        directions[j, 0], far[j] = main_direction(float(forwards.sum()) - contract.strike, forwards, loadings)
        if own:
            directions[j, 1:], sides[j, 1:] = own_directions(forwards, loadings, own)
        slopes[:, its] = directions[j] @ loadings.T
    terms = PayoffTerms(
        starts=starts,
        columns=columns,
        nodes=price_rows,
        weights=weights,
        slopes=slopes,
        signs=np.array([c.sign for c in contracts], dtype=np.float64),
        strikes=np.array([c.strike for c in contracts], dtype=np.float64),
        discounted_quantities=np.array([c.quantity * market.discount(c.maturity, market.horizon) for c in contracts]),
        deviations=deviations,
        volatilities=volatilities,
        directions=directions,
        sides=sides,
        reached=np.zeros(len(contracts), dtype=np.bool_),
    )
    return terms, far


def _random_nodes(market: Market, contract: Contract) -> tuple[_Node, ...]:
    return tuple(
        (a, t) for a in contract.assets if market.volatility[a] > 0 for t in contract.times if t > market.horizon
    )


def _growth_law(market: Market, nodes: list[_Node], european: bool) -> tuple[Floats, Floats]:
    """`root` (nodes, dimension) and `drift` (nodes, 1): `exp(drift + root @ z)` is a price over its forward."""
    assets = np.array([asset for asset, _ in nodes], dtype=np.int64)
    lives = np.array([time - market.horizon for _, time in nodes], dtype=np.float64)
    deviations = (market.volatility[assets] * np.sqrt(lives))[:, None]
    if european and nodes:
        return deviations, -(deviations**2) / 2
    loadings = market.root[assets] * market.volatility[assets, None]
    covariance = np.minimum.outer(lives, lives) * (loadings @ loadings.T)
    # Scaled by the spots, the principal components are those of the average price, and not of its returns.
    sizes = np.clip(market.spot[assets] / market.spot[assets].max(initial=0), _LEAST_SIZE, 1)[:, None]
    return principal_root(covariance * sizes * sizes.T) / sizes, -(deviations**2) / 2
