import numpy as np
import pytest
from scipy import integrate, optimize, stats

from msrm.errors import ProblemError
from msrm.schemas.fit.operation import OPERATION
from msrm.schemas.models.distributions import GaussianModel, NigModel, StudentTModel, VarianceGammaModel
from msrm.schemas.wire.parsing import validate
from service_tests.tables.files import codes

SCHEMAS = {"gaussian": GaussianModel, "nig": NigModel, "variance_gamma": VarianceGammaModel, "student_t": StudentTModel}
MIXTURES = list(SCHEMAS)[1:]
GAMMA = np.array([[1.0, 0.6, -0.2], [0.6, 2.0, 0.3], [-0.2, 0.3, 0.5]])
BETA, MU = np.array([0.4, -0.3, 0.5]), np.array([0.1, -1.0, 2.0])


def fit(data, family, covariance="sample", **model):
    model = {"type": "scenarios", "data": np.asarray(data, dtype=float).tolist(), **model}
    return OPERATION.prepare(
        validate(OPERATION.request, {"model": model, "family": family, "covariance": covariance})
    )()


def refusal(*arguments, **keywords):
    with pytest.raises(ProblemError) as caught:
        fit(*arguments, **keywords)
    return caught.value.faults[0].code


def built(reply):
    """The distribution that another request makes of the fitted model."""
    schema = SCHEMAS[reply.model.type]
    model, notes = validate(schema, reply.model_dump(mode="json")["model"]).build("")
    assert notes == []
    return model


def draws(count, shape=1.5, seed=0):
    rng = np.random.default_rng(seed)
    mixing = rng.wald(1, shape, (count, 1))
    return MU + mixing * (GAMMA @ BETA) + np.sqrt(mixing) * rng.multivariate_normal(np.zeros(3), GAMMA, count)


def wide(count, size, seed=0):
    rng = np.random.default_rng(seed)
    return np.sqrt(rng.wald(1, 2, (count, 1))) * (rng.standard_normal((count, size)) + rng.standard_normal((count, 1)))


def test_the_gaussian_has_the_samples_moments_and_scipys_likelihood():
    data = draws(200) * [1e-3, 1, 1e3]
    reply = fit(data, "gaussian", names=["a", "b", "c"], values="gains")
    assert (reply.model.names, reply.model.values, reply.warnings) == (["a", "b", "c"], "gains", [])
    np.testing.assert_allclose(reply.model.covariance, np.cov(data.T, ddof=0), rtol=1e-12)
    expected = stats.multivariate_normal(draws(200).mean(0), np.cov(draws(200).T, ddof=0)).logpdf(draws(200)).sum()
    assert reply.diagnostics.log_likelihood == pytest.approx(expected)
    assert reply.diagnostics.aic == pytest.approx(18 - 2 * expected)


def test_the_nig_recovers_known_parameters():
    reply = fit(draws(40_000), "nig")
    assert (reply.diagnostics.converged, reply.warnings) == (True, [])
    assert reply.model.delta**2 == pytest.approx(1.5, rel=0.05)
    assert reply.model.alpha == pytest.approx(np.sqrt(1.5 + BETA @ GAMMA @ BETA), rel=0.03)
    for found, true in ((reply.model.beta, BETA), (reply.model.mu, MU), (reply.model.gamma, GAMMA)):
        np.testing.assert_allclose(found, true, atol=0.04)
    np.testing.assert_allclose(built(reply).mean, draws(40_000).mean(axis=0), atol=1e-4)


def test_one_column_reaches_the_maximum_that_a_direct_search_finds():
    data = draws(400)[:, 2]
    reply = fit(data[:, None], "nig")

    def misfit(x):
        return -stats.norminvgauss(np.hypot(x[0], x[1]), x[1], x[2], np.exp(x[3])).logpdf(data).sum()

    assert reply.diagnostics.log_likelihood == pytest.approx(-optimize.minimize(misfit, [1, 0, 2, 0]).fun, abs=1e-4)


@pytest.mark.parametrize("size", [2, 3])
def test_the_likelihood_is_that_of_the_mixture_integrated_numerically(size):
    data = draws(40, shape=0.5)[:, :size]
    reply = fit(data, "nig")
    model, gamma = reply.model, np.array(reply.model.gamma)
    steepness = np.sqrt(model.alpha**2 - model.beta @ gamma @ model.beta)
    mixing = stats.invgauss(1 / (model.delta * steepness), scale=model.delta**2)

    def density(w):
        return mixing.pdf(w) * stats.multivariate_normal(model.mu + w * gamma @ model.beta, w * gamma).pdf(data)

    expected = np.log(integrate.quad_vec(density, 1e-4, 300, points=[0.1, 1, 10])[0]).sum()
    assert reply.diagnostics.log_likelihood == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("family", SCHEMAS)
def test_a_weight_of_two_is_a_row_given_twice(family):
    data, weights = draws(300), np.arange(300) % 3
    weighted, repeated = fit(data, family, weights=weights.tolist()), fit(np.repeat(data, weights, axis=0), family)
    np.testing.assert_allclose(built(weighted).sd, built(repeated).sd, rtol=1e-4)


@pytest.mark.parametrize("family", SCHEMAS)
def test_constant_and_duplicated_columns_change_nothing_else(family):
    data = draws(500)
    reply = fit(np.c_[data, np.full(500, 0.1), -1e8 * data[:, 1]], family, names=list("abcde"))
    assert codes(reply) == ["constant_column", "dependent_columns"]
    assert [warning.message.split(": ")[1] for warning in reply.warnings] == ["'d'.", "'b', 'e'."]
    alone = built(fit(data, family)).sd
    np.testing.assert_allclose(built(reply).sd, [*alone, 0, 1e8 * alone[1]], rtol=1e-4)
    assert built(reply).project(np.array([[0, 1e8, 0, 0, 1]])).sd[0] < 1e-6 * 1e8


def test_fewer_rows_than_columns():
    data = wide(10, 25)
    plain, shrunk = fit(data, "gaussian"), fit(data, "gaussian", "shrunk")
    assert (codes(plain), plain.diagnostics.aic, plain.diagnostics.rank) == (["fewer_scenarios_than_columns"], None, 9)
    np.testing.assert_allclose([built(plain).sd, built(shrunk).sd], [data.std(axis=0)] * 2)
    expected = stats.multivariate_normal(shrunk.model.mean, shrunk.model.covariance).logpdf(data).sum()
    assert shrunk.diagnostics.log_likelihood == pytest.approx(expected)
    assert refusal(data, "nig") == "too_few_scenarios"


def test_shrinking_is_nearer_the_truth_and_fades_with_data():
    truth = 0.3 + 0.7 * np.eye(20)
    samples = np.random.default_rng(0).multivariate_normal(np.zeros(20), truth, (10, 15))
    errors = [
        sum(np.square(fit(data, "gaussian", way).model.covariance - truth).sum() for data in samples)
        for way in ("sample", "shrunk")
    ]
    assert errors[1] < 0.8 * errors[0]
    assert fit(np.tile(np.vstack(samples), (20, 1)), "gaussian", "shrunk").diagnostics.shrinkage < 0.01


@pytest.mark.parametrize("draw", ["random", "standard_normal"])
@pytest.mark.parametrize("seed", range(3))
def test_no_excess_kurtosis_gives_a_usable_model_and_says_so(draw, seed):
    data = getattr(np.random.default_rng(seed), draw)((500, 3))
    reply = fit(data, MIXTURES[seed])
    assert codes(reply) == ["no_excess_kurtosis"]
    np.testing.assert_allclose(built(reply).sd, data.std(axis=0), rtol=5e-3)


@pytest.mark.parametrize(
    ("family", "size"), [("nig", 60), ("variance_gamma", 60), ("variance_gamma", 8), ("student_t", 60)]
)
def test_holidays_do_not_collapse_a_wide_fit(family, size):
    data = wide(800, size)
    reply = fit(np.vstack([data, np.zeros((30, size))]), family)
    assert codes(reply) == ["repeated_scenarios"]
    assert reply.diagnostics.shape == pytest.approx(fit(data, family).diagnostics.shape, rel=1e-3)


def test_hundreds_of_columns_do_not_overflow():
    assert fit(wide(1200, 400), "nig").diagnostics.shape == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("family", MIXTURES)
def test_tails_that_the_family_lacks_are_flagged(family):
    assert "poor_fit" in codes(fit(np.random.default_rng(0).standard_cauchy((500, 3)), family))


def test_the_variance_gamma_recovers_known_parameters():
    rng = np.random.default_rng(0)
    mixing = rng.gamma(2.5, 0.4, (10_000, 1))
    data = MU + mixing * BETA + np.sqrt(mixing) * rng.multivariate_normal(np.zeros(3), GAMMA, 10_000)
    model = fit(data, "variance_gamma").model
    assert model.kappa == pytest.approx(0.4, rel=0.1)
    for found, true in ((model.location, MU), (model.drift, BETA), (model.covariance, GAMMA)):
        np.testing.assert_allclose(found, true, atol=0.08)


@pytest.mark.parametrize("size", [1, 3])
def test_the_variance_gammas_likelihood_is_that_of_the_mixture_integrated_numerically(size):
    data = draws(60, shape=4, seed=1)[:, :size]
    reply = fit(data, "variance_gamma")
    model, mixing = reply.model, stats.gamma(1 / reply.model.kappa, scale=reply.model.kappa)
    assert "unbounded_likelihood" not in codes(reply)

    def density(w):
        given = stats.multivariate_normal(model.location + w * np.array(model.drift), w * np.array(model.covariance))
        return mixing.pdf(w) * given.pdf(data)

    expected = np.log(integrate.quad_vec(density, 1e-9, 50, points=[1e-4, 0.01, 0.1, 1, 10])[0]).sum()
    assert reply.diagnostics.log_likelihood == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("size", "kappa"), [(1, 3), (10, 2)])
def test_a_location_that_meets_a_scenario_spoils_no_estimate(size, kappa):
    rng = np.random.default_rng(0)
    data = np.sqrt(rng.gamma(1 / kappa, kappa, (1000, 1))) * rng.standard_normal((1000, size))
    reply = fit(data, "variance_gamma")
    assert (codes(reply), reply.diagnostics.converged) == (["unbounded_likelihood"], True)
    assert reply.model.kappa == pytest.approx(kappa, rel=0.2)
    np.testing.assert_allclose(built(reply).sd, 1, rtol=0.12)


def test_students_t_has_scipys_maximum_and_likelihood():
    data = stats.multivariate_t(MU, GAMMA, df=4, seed=0).rvs(2000)
    reply = fit(data, "student_t")
    model = reply.model
    assert model.dof == pytest.approx(4, rel=0.15)
    expected = stats.multivariate_t(model.location, model.dispersion, df=model.dof).logpdf(data).sum()
    assert reply.diagnostics.log_likelihood == pytest.approx(expected)
    one = fit(data[:, :1], "student_t").model
    assert (one.dof, one.location[0], one.dispersion[0][0] ** 0.5) == pytest.approx(stats.t.fit(data[:, 0]), rel=2e-3)


@pytest.mark.parametrize(("a", "b", "sign"), [(2, 4, 1), (1.2, 3, -1)])
@pytest.mark.parametrize(("family", "limit"), [("nig", stats.invgauss), ("variance_gamma", stats.gamma)])
def test_skew_without_excess_kurtosis_is_fitted(family, limit, a, b, sign):
    """With no normal part, the mixture is its shifted mixing law, so it must do about as well as that."""
    data = np.random.default_rng(1).beta(a, b, 400)
    assert stats.kurtosis(data) < 0
    reply = fit(sign * data[:, None], family)
    assert reply.diagnostics.log_likelihood > limit.logpdf(data, *limit.fit(data)).sum() - 1
    assert "no_excess_kurtosis" not in codes(reply)


@pytest.mark.parametrize("family", ["nig", "variance_gamma"])
def test_one_skewed_column_among_light_tailed_ones_is_found(family):
    rng = np.random.default_rng(0)
    data = np.c_[rng.random((500, 4)), rng.beta(1.5, 5, 500)]
    reply = fit(data, family)
    assert reply.diagnostics.log_likelihood > fit(data, "gaussian").diagnostics.log_likelihood + 10
    assert codes(reply) == ["one_sided_tail"]


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (([[1, 2]], "gaussian"), "too_few_scenarios"),
        (([[1, 2]] * 9, "gaussian"), "no_variation"),
        (([[1e20], [-1e20]], "gaussian"), "too_large"),
        ((draws(50), "nig", "shrunk"), "unsupported_option"),
        ((np.vstack([draws(50), np.zeros((200, 3))]), "nig"), "repeated_scenarios"),
    ],
)
def test_refusals(arguments, code):
    assert refusal(*arguments) == code


def test_awkward_samples_give_a_valid_model_or_a_refusal():
    rng, fitted = np.random.default_rng(0), 0
    for _ in range(80):
        shape = rng.integers(2, 30), rng.integers(1, 5)
        data = rng.standard_t(rng.choice([1, 3, 30]), shape).round(rng.choice([0, 6])) ** rng.choice([1, 2])
        data = data * rng.choice([0, 1e-160, 1e-9, 1, 1, 1e6], shape[1]) + rng.choice([0, 1e3])
        weights = rng.choice([1, 1, 1, 1e-30, 50], shape[0]).tolist() if rng.random() < 0.3 else None
        try:
            reply = fit(data, *[*zip(SCHEMAS), ("gaussian", "shrunk")][rng.integers(5)], weights=weights)
        except ProblemError:
            continue
        assert np.isfinite(built(reply).sd).all()
        fitted += 1
    assert fitted > 30
