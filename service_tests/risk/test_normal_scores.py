import numpy as np
import pytest
from scipy import special

from msrm.risk.numerics.normal_scores import EDGE, normal_scores


def test_the_scores_are_scipys_up_to_the_faces_of_the_cube():
    lower = np.geomspace(EDGE, 0.5, 2001)
    uniforms = np.array([lower, 1 - lower])
    assert normal_scores(uniforms) == pytest.approx(special.ndtri(uniforms), abs=1e-9)
    assert normal_scores(uniforms[:, 1:]) == pytest.approx(normal_scores(uniforms)[:, 1:], abs=1e-15)
