"""The verdict, on draws from distributions that are known."""

import numpy as np
import pytest
from scipy import stats

from bayesprice.diagnostics.agreement import compare
from bayesprice.diagnostics.arviz_compat import leave_one_out
from bayesprice.diagnostics.quantities import Fitted, Quantities


def scale_matrix(correlation, spread=1.0):
    return spread**2 * np.array([[1.0, correlation], [correlation, 1.0]])


def verdict(dof=50.0, seed=0, shift=0.0, spread=1.0, correlation=-0.95, by_chain=0.0, diverging=0.0):
    """The fast posterior is a standard Student-t, correlated at -0.95. The arguments are the truth's."""
    truth = stats.multivariate_t([0.0, shift], scale_matrix(correlation, spread), df=dof, seed=seed)
    draws = truth.rvs((4, 1000)) + by_chain * np.array([-1, -1, 1, 1])[:, None, None]
    loadings = np.linalg.cholesky(scale_matrix(-0.95))
    both = {name: Fitted(0.0, loadings[i], dof, draws[..., i]) for i, name in enumerate(("a", "b"))}
    return compare(Quantities(both, both, None, "elasticity"), diverging)


@pytest.mark.parametrize("dof", [1.0, 3.0, 50.0])
def test_an_exact_posterior_agrees_whatever_the_seed_and_however_heavy_its_tails(dof):
    assert all(verdict(dof, seed).agree for seed in range(10))


@pytest.mark.parametrize(
    ("kind", "error", "size"),
    [
        ("mean", {"shift": 0.3}, 0.3),
        ("spread", {"spread": 1.25}, np.log(1.25)),
        ("spread", {"spread": 0.8}, np.log(0.8)),
        ("correlation", {"correlation": -0.85}, np.arctanh(-0.85) - np.arctanh(-0.95)),
    ],
)
def test_a_wrong_posterior_is_rejected_and_its_error_measured(kind, error, size):
    found = verdict(dof=1e6, **error)
    assert (found.agree, found.outcome, found.worst.kind) == (False, "different", kind)
    assert found.worst.size == pytest.approx(size, abs=4 * found.worst.error)


def test_a_small_real_difference_is_seen_and_forgiven():
    found = verdict(shift=0.13)
    assert (found.agree, found.outcome) == (True, "close")


@pytest.mark.parametrize("trouble", [{"by_chain": 0.6}, {"diverging": 0.05}])
def test_a_sampler_in_trouble_confirms_nothing(trouble):
    found = verdict(**trouble)
    assert (found.agree, found.outcome) == (False, "unsettled")


def test_loo_of_a_period_that_no_draw_changes_is_its_log_likelihood():
    found = leave_one_out(np.broadcast_to([0.0, -2.0, -1e5], (4, 250, 3)), 1.0)
    np.testing.assert_allclose(found.elpd, [0.0, -2.0, -1e5], atol=1e-5)
