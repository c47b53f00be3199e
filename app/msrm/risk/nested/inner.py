"""A book's value at the horizon in each scenario, by simulating its payoffs under the pricing measure.

A value is a sum of expectations, so options need not share their paths. They are simulated in groups, each in the few
dimensions that it needs: one for all the European options on an asset.
"""

import math
from collections.abc import Sequence

import numpy as np

from msrm.risk.compiled import compiled, vectorised
from msrm.risk.nested.inner_points import normal_scores, random_digits, split_net
from msrm.risk.nested.outer import Outer, principal_root
from msrm.risk.options.market import Contract, Market
from msrm.risk.types import Floats, Ints

# Simulated prices in one block, which keeps a block in the cache.
_BLOCK = 2**15
# On a net, the control's coefficient leans to a half within this many deviations of the strike. A net's error comes
# from the payoff's two tails, and that keeps both flat.
_DEEP = 2.0

_Node = tuple[int, float]


class _Group:
    """Options on the same `nodes`: the prices, by asset and time, that are still random at the horizon."""

    def __init__(self, market: Market, outer: Outer, contracts: list[Contract]) -> None:
        nodes = sorted({node for contract in contracts for node in _random_nodes(market, contract)})
        rows = {node: row for row, node in enumerate(nodes)}
        self._root, self._drift = _growth_law(market, nodes, all(contract.is_european for contract in contracts))
        links, weights, options, starts = [], [], [], [0]
        self.payoff_size = 0.0
        for contract in contracts:
            mean, exposure = 0.0, np.zeros(len(nodes))
            for asset, units in zip(contract.assets, contract.weights, strict=True):
                for time in contract.times:
                    weight = units / len(contract.times) * math.exp(market.rate * max(time - market.horizon, 0))
                    row = rows.get((asset, time), -1)
                    links.append((outer.column(asset, time), row))
                    weights.append(weight)
                    mean += weight * market.spot[asset]
                    if row >= 0:
                        exposure[row] += weight * market.spot[asset]
            deviation = float(np.linalg.norm(exposure @ self._root))
            worth = contract.quantity * math.exp(-market.rate * (contract.maturity - market.horizon))
            volatility = deviation / mean if deviation and min(contract.weights) >= 0 else 0.0
            options.append((contract.sign, contract.strike, worth, deviation, volatility))
            starts.append(len(links))
            self.payoff_size += abs(worth) * deviation
        self._terms = np.array(starts), np.array(links), np.array(weights), np.array(options)
        self.dimension = self._root.shape[1]
        self.sample_cost = 3.5 * self.dimension + len(nodes) * (2.5 + self.dimension / 16) + 0.5 * len(links)
        self.scenario_cost = 10 + 20 * (len(links) + len(options)) + 6 * self.dimension

    def add_halves(self, halves: Floats, prices: Floats, count: int, random: np.random.Generator, net: bool) -> None:
        if self.dimension == 0:
            _add_payoffs(halves, prices, np.ones((len(self._root), 2 * len(prices))), 0, 1, 2, net, *self._terms)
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
                scores = normal_scores(points, shifts[rows // blocks] ^ offsets[rows % blocks])
            else:
                digits = random_digits(random, self.dimension, len(rows) * size)
                scores = normal_scores(digits, np.zeros((1, self.dimension), dtype=np.uint32))
            growth = self._root * scores if self.dimension == 1 else self._root @ scores
            growth += self._drift
            _add_payoffs(halves, prices, np.exp(growth, out=growth), first, size, blocks, net, *self._terms)


class Inner:
    def __init__(self, market: Market, outer: Outer, contracts: Sequence[Contract]) -> None:
        members: dict[object, list[Contract]] = {}
        for contract in contracts:
            nodes = _random_nodes(market, contract)
            members.setdefault(contract.assets if nodes and contract.is_european else nodes, []).append(contract)
        self._groups = [_Group(market, outer, group) for group in members.values()]
        self.is_random = any(group.dimension for group in self._groups)
        self.payoff_size = sum(group.payoff_size for group in self._groups)

    def cost(self, count: int) -> float:
        """The work of one scenario."""
        return sum(group.scenario_cost + count * group.sample_cost for group in self._groups)

    def halves(self, prices: Floats, count: int, random: np.random.Generator, net: bool) -> Floats:
        """Scenarios by two estimates of the value, from the halves of `count` samples, which is a power of two.

        The halves of a shifted net are shifted nets, so each has the law of the estimate from half the samples.
        """
        halves = np.zeros((len(prices), 2))
        for group in self._groups:
            group.add_halves(halves, prices, count, random, net)
        return halves


def _random_nodes(market: Market, contract: Contract) -> tuple[_Node, ...]:
    return tuple(
        (a, t) for a in contract.assets if market.volatility[a] > 0 for t in contract.times if t > market.horizon
    )


def _growth_law(market: Market, nodes: list[_Node], european: bool) -> tuple[Floats, Floats]:
    """`exp(drift + root @ z)` is each node's price over its forward at the horizon."""
    assets = np.array([asset for asset, _ in nodes], dtype=np.int64)
    lives = np.array([time - market.horizon for _, time in nodes], dtype=np.float64)
    deviations = (market.volatility[assets] * np.sqrt(lives))[:, None]
    if european and nodes:
        return deviations, -(deviations**2) / 2
    loadings = market.root[assets] * market.volatility[assets, None]
    covariance = np.minimum.outer(lives, lives) * (loadings @ loadings.T)
    # Scaled by the spots, the principal components are those of the average price, and not of its returns.
    sizes = np.clip(market.spot[assets] / market.spot[assets].max(initial=0), 0.1, 1)[:, None]
    return principal_root(covariance * sizes * sizes.T) / sizes, -(deviations**2) / 2


@compiled
def _delta(sign: float, strike: float, forward: float, deviation: float, volatility: float, net: bool) -> float:
    """Roughly, in one scenario. The underlying is a control variate with this coefficient, and none leaves a bias.

    Today's would add noise to an option that has become worthless. `volatility` is 0 where weights differ in sign.
    """
    if deviation == 0:
        return 0.0
    if volatility > 0 and strike > 0 and forward > 0:
        moneyness = math.log(forward / strike) / volatility + volatility / 2
    else:
        moneyness = (forward - strike) / deviation if volatility == 0 or strike > 0 else 40.0
    if net:
        moneyness *= min(abs(moneyness) / _DEEP, 1.0)
    return sign * math.erfc(-sign * moneyness / math.sqrt(2)) / 2


@vectorised
def _add_payoffs(
    halves: Floats,
    prices: Floats,
    growth: Floats,
    first: int,
    size: int,
    blocks: int,
    net: bool,
    starts: Ints,
    links: Ints,
    weights: Floats,
    options: Floats,
) -> None:
    """The columns of `growth` are blocks of `size` samples from block `first` on, and a scenario has `blocks`."""
    moves = np.empty(size)
    for block in range(growth.shape[1] // size):
        scenario, within = divmod(first + block, blocks)
        offset, total = np.uint64(block * size), 0.0
        for option in range(len(options)):
            gap = -options[option, 1]
            for i in range(size):
                moves[i] = 0.0
            for term in range(starts[option], starts[option + 1]):
                forward, node = weights[term] * prices[scenario, links[term, 0]], links[term, 1]
                gap += forward
                if node >= 0:
                    for i in range(size):
                        moves[i] += forward * (growth[node, offset + np.uint64(i)] - 1.0)
            sign, strike, paid = options[option, 0], options[option, 1], 0.0
            delta = _delta(sign, strike, gap + strike, options[option, 3], options[option, 4], net)
            for i in range(size):
                intrinsic = sign * (gap + moves[i])
                paid += (intrinsic if intrinsic > 0 else 0.0) - delta * moves[i]
            total += options[option, 2] * paid
        halves[scenario, 2 * within // blocks] += total * 2 / (size * blocks)
