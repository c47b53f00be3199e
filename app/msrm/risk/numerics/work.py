"""The one limit on the work of a simulation, and the one formula that counts it.

Work is counted from sizes alone, so that no clock changes a result. Its unit is about a nanosecond of a slow core.
"""

BUDGET = 25e9


def work(*, calls: float = 0, values: float = 0, functions: float = 0, steps: float = 0, products: float = 0) -> float:
    """`2000 calls + 20 values + 3 functions + steps + products / 16`.

    `calls` are those from Python to NumPy. `values` are numbers that take a special function, such as a Sobol point's
    normal score or an option's price, or several passes over an array. In a compiled loop, `functions` are exponentials
    and look-ups, and `steps` are comparisons and sums. `products` are the multiplications of a matrix product.
    """
    return float(2000 * calls + 20 * values + 3 * functions + steps + products / 16)
