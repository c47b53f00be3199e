"""The multivariate normal inverse Gaussian distribution."""

import numpy as np

from msrm.risk.models.mean_variance_mixture import Mixture, mixture
from msrm.risk.models.mixing.inverse_gaussian import InverseGaussian
from msrm.risk.types import Floats, IllPosedError

# Excess kurtosis is 3 / (delta * gamma), so this allows 30,000. Daily returns have about 10.
MIN_SHAPE = 1e-4


def nig(alpha: float, beta: Floats, delta: float, mu: Floats, root: Floats) -> Mixture:
    """The NIG whose matrix `gamma` is `root @ root.T`, of any determinant: Ben Hammouda and Nguyen, Example E.2.

    With `g = sqrt(alpha^2 - beta' gamma beta)`, it is the mixture with `kappa = 1 / (delta g)`, the drift
    `(delta / g) gamma beta` and the covariance `(delta / g) gamma`. `beta` and `mu` have one number a row of `root`.
    """
    skew = root.T @ beta
    reach = float(np.linalg.norm(skew))
    if not alpha > reach:
        raise IllPosedError(
            "alpha",
            "outside_domain",
            f"alpha is {alpha:.10g}, and must exceed sqrt(beta' gamma beta) = {reach:.10g}. "
            "Raise alpha or shrink beta.",
        )
    steepness = np.sqrt(alpha - reach) * np.sqrt(alpha + reach)
    if delta * steepness < MIN_SHAPE:
        raise IllPosedError(
            "delta",
            "outside_domain",
            f"delta * sqrt(alpha^2 - beta' gamma beta) is {delta * steepness:.3g}, below the limit of {MIN_SHAPE:g}: "
            "the tails are too heavy to compute with. Raise delta or alpha.",
        )
    mean_mixing = delta / steepness
    mixing = InverseGaussian(float(1 / (delta * steepness)))
    return mixture(mu, mean_mixing * root @ skew, np.sqrt(mean_mixing) * root, mixing)
