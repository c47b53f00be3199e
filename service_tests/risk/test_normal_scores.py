import numpy as np
import pytest
from scipy import special

from msrm.risk.numerics.normal_scores import normal_scores


def test_the_scores_are_scipys_as_far_as_a_double_can_tell_a_point_from_1():
    lower = np.geomspace(2.0**-53, 0.5, 20001)
    uniforms = np.array([lower, 1 - lower])
    assert normal_scores(uniforms) == pytest.approx(special.ndtri(uniforms), abs=1e-10)
    assert (normal_scores(uniforms[:, 1:]) == normal_scores(uniforms)[:, 1:]).all()


def test_the_faces_of_the_cube_and_what_lies_beyond_have_finite_scores():
    assert normal_scores(np.array([-1, 0, 1, 2.0])) == pytest.approx(np.repeat([1, -1], 2) * special.ndtri(2.0**-54))
    assert np.isfinite(normal_scores(np.array([np.nan]))).all()
