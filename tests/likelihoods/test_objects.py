import pickle
import sys
from pathlib import Path

import brute
import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import likelihoods
from skpartmi.likelihoods import Copula, Gaussian, Mixed, Multinomial, Student
from skpartmi.likelihoods._base import NAMED_LIKELIHOODS

X = brute.weak([0, 1, 0, 1, 2], n_samples=60)
KINDS = [getattr(likelihoods, name) for name in likelihoods.__all__]


@pytest.mark.parametrize(
    ("own", "flat"),
    [
        (Gaussian(nu=8, mean=0.1), {"likelihood": "gaussian", "nu": 8, "mean": 0.1}),
        (Gaussian(criterion="bic"), {"criterion": "bic"}),
        (Copula(scale_matrix=3.0), {"likelihood": "copula", "scale_matrix": 3.0}),
        (Multinomial(pseudocounts=2), {"likelihood": "multinomial", "pseudocounts": 2}),
        (Mixed(n_bins=2), {"likelihood": "mixed", "n_bins": 2}),
        (Student(), {"likelihood": "student", "criterion": "bic"}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error")
def test_an_object_equals_its_shorthand(own, flat):
    first, second = clone(Model(likelihood=own)).fit(X), Model(**flat).fit(X)
    assert brute.listed(first) == brute.listed(second)
    assert first.score(X) == second.score(X)
    assert first.likelihood_ == second.likelihood_ == own._name


@pytest.mark.parametrize("kind", KINDS)
def test_every_parameter_of_an_object_is_checked(kind):
    for name in kind().get_params():
        with pytest.raises((ValueError, TypeError), match=name):
            Model(likelihood=kind(**{name: "nonsense"})).fit(X)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_is_stored_whole_and_leaves_the_object_alone(kind):
    own = kind()
    model = Model(likelihood=own).fit(X)
    assert vars(own) == vars(kind())
    again = pickle.loads(pickle.dumps(model))
    assert again.score(X) == model.score(X)
    assert again.summary() == model.summary()


def test_nested_parameters_can_be_searched():
    search = GridSearchCV(Model(likelihood=Gaussian()), {"likelihood__nu": [6, 60]}, cv=2).fit(X)
    assert len(set(search.cv_results_["mean_test_score"])) == 2


def test_a_parameter_set_twice_is_refused():
    with pytest.raises(ValueError, match="likelihood__n_bins"):
        Model(likelihood=Multinomial(), n_bins=3).fit(X)


def test_a_parameter_that_its_criterion_ignores_is_reported():
    with pytest.warns(UserWarning, match="nu: no effect on the gaussian .* criterion='bic'"):
        Model(likelihood=Gaussian(criterion="bic", nu=9)).fit(X)


@pytest.fixture(scope="module")
def worked_example():
    folder = str(Path(__file__).parents[2] / "doc")
    sys.path.insert(0, folder)
    import equal_correlation

    yield equal_correlation.EqualCorrelation
    sys.path.remove(folder)
    del NAMED_LIKELIHOODS["equal"]


@pytest.mark.parametrize(("sampler", "tolerance"), [("exact", 1e-9), ("mcmc", 0.06)])
def test_the_contributing_pages_likelihood(worked_example, sampler, tolerance):
    def score(block):
        normal = stats.multivariate_normal(cov=0.3 + 0.7 * np.eye(len(block)))
        return 59 / 60 * normal.logpdf(stats.zscore(X)[:, block]).sum()

    model = Model(likelihood=worked_example(rho=0.3), prior="uniform", sampler=sampler)
    model = pickle.loads(pickle.dumps(model.set_params(random_state=0, tol=0.005).fit(X)))
    assert brute.distance(brute.listed(model), brute.posterior(score, 5)) < tolerance
    assert "every correlation is 0.3" in model.summary()
    assert len(model.linkage()) == 4


def test_one_file_brings_its_shorthand_covariates_and_strata(worked_example):
    runs = [X[:30], X[30:]]
    model = Model(likelihood="equal", given=[4]).fit(runs)
    assert (model.likelihood_, model.labels_[4]) == ("equal", -1)
    assert np.isfinite(model.score(runs))
