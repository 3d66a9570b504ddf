import pickle

import brute
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from skpartmi import ChineseRestaurant, SkpartmiWarning, plot
from skpartmi import MutualIndependenceClustering as Model

X = brute.weak([0, 0, 1], n_samples=40)


@estimator_checks.parametrize_with_checks(
    [
        Model(max_iter=100),
        Model(sampler="mcmc", max_iter=100),
        Model(likelihood="copula", max_iter=100, pooling="mean"),
        Model(likelihood="multinomial", max_iter=100),
        Model(likelihood="mixed", max_iter=100),
        Model(likelihood="student", max_iter=20),
        Model(given=[0], max_iter=100),
        Model(sampler="islands", max_iter=100),
        Model(sampler="greedy"),
        Model(missing="raise", max_iter=100, pooling="representative"),
    ]
)
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X .* feature names")
@pytest.mark.parametrize("pooling", ["auto", "representative"])
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
    ],
)
def test_checks_that_check_estimator_leaves_out(check, pooling):
    getattr(estimator_checks, check)("MutualIndependenceClustering", Model(pooling=pooling))


def test_grid_search_alone_and_in_a_pipeline(frame):
    grid = {"nu": [6, 2000], "scale_matrix": [1.0, 2000.0], "prior__concentration": [1.0]}
    search = GridSearchCV(Model(prior=ChineseRestaurant()), grid, cv=3, error_score="raise").fit(
        frame
    )
    assert search.best_params_ == {"nu": 6, "scale_matrix": 1.0, "prior__concentration": 1.0}
    nested = {"mutualindependenceclustering__n_blocks": [1, 3]}
    search = GridSearchCV(make_pipeline(Model(), Ridge()), nested, cv=3).fit(
        frame, frame.w + frame.v1
    )
    assert search.best_estimator_[0].n_blocks_ == 3


@pytest.mark.parametrize("name", sorted(Model().get_params()))
@pytest.mark.parametrize(
    "value", ["nonsense", -1.5, np.nan, object()], ids=["text", "negative", "nan", "object"]
)
def test_every_parameter_is_checked(name, value):
    if (name, value) == ("mean", -1.5):
        value = [1.0, 2.0]
    if (name, value) == ("memory", "nonsense"):  # Any text is a path.
        value = ["nonsense"]
    with pytest.raises((ValueError, TypeError), match=name):
        Model(**{name: value}).fit(X)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"nu": 2}, "above D - 1 = 2"),
        ({"scale_matrix": np.tri(3)}, "not symmetric"),
        ({"scale_matrix": np.ones((3, 3))}, "positive definite"),
        ({"scale_matrix": [1, 0, 1]}, "positive definite"),
        ({"scale_matrix": np.eye(2)}, "shape"),
        ({"mean_precision": 2}, "Set mean"),
        ({"likelihood": "multinomial", "criterion": "bayes_corr"}, "Gaussian likelihood only"),
    ],
)
def test_bad_priors(params, message):
    with pytest.raises(ValueError, match=message):
        Model(**params).fit(X)


@pytest.mark.parametrize(
    ("covariance", "n_samples", "message"),
    [
        (np.tri(3) * 0.1 + 0.2 + np.eye(3), 9, "not symmetric"),
        (2 * np.eye(3) - 1, 9, "not positive semi-definite"),
        (np.diag([1, -1, 1]), 9, "negative for column 1"),
        (np.diag([1, np.inf, 1]), 9, "infinity"),
        (X, 9, "square"),
        (np.eye(3), 1, "At least 2 rows"),
        (np.eye(3), "9", "n_samples"),
    ],
)
def test_bad_covariance(covariance, n_samples, message):
    with pytest.raises(ValueError, match=message):
        Model().fit_covariance(covariance, n_samples)


@pytest.mark.parametrize(
    ("weights", "message"), [(np.full(40, 1 / 40), "repeat counts"), (-np.ones(40), "negative")]
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        Model().fit(X, sample_weight=weights)


def test_an_unused_parameter_is_reported():
    with pytest.warns(UserWarning, match="pseudocounts: no effect on the gaussian") as caught:
        Model(pseudocounts=2).fit(X)
    assert caught[0].filename == __file__


def test_one_block_names_the_remedies(frame, recwarn):
    Model(n_blocks=1).fit(frame)
    Model(must_link=[list(frame)]).fit(frame)
    assert not recwarn
    assert "max_block_size" in Model().fit(frame[["u1", "u2", "u3"]]).summary()
    assert not recwarn


def test_a_failed_fit_changes_nothing(frame):
    model = Model(n_blocks=5)
    with pytest.raises(ValueError, match="n_blocks"):
        model.fit(X)
    with pytest.raises(NotFittedError):
        model.transform(X)
    before = pickle.dumps(model.fit(frame))
    with pytest.raises(ValueError, match="n_blocks"):
        model.fit(X)
    assert pickle.dumps(model) == before


def test_a_refit_forgets_the_old_table(frame):
    model = Model().fit(frame).fit(X)
    assert not hasattr(model, "feature_names_in_")
    assert model.groups_ == clone(model).fit(X).groups_ == {"x0+x1": [0, 1], "x2": [2]}


@pytest.mark.parametrize(
    "make",
    [
        lambda: {"must_link": zip(["u1"], ["w"], strict=True)},
        lambda: {"must_link": [iter(["u1", "w"])]},
        lambda: {"cannot_link": (pair for pair in [("v1", "v2")])},
        lambda: {"given": map(str, ["w"])},
    ],
    ids=["zip", "nested", "generator", "given"],
)
def test_an_iterator_serves_every_fit_and_clone(frame, make):
    expected = Model(**make()).fit(frame).map_partition_
    assert expected != Model().fit(frame).map_partition_
    for model in Model(**make()), Model().set_params(**make()):
        twins = [clone(model), pickle.loads(pickle.dumps(model)), model, model]
        assert [twin.fit(frame).map_partition_ for twin in twins] == [expected] * 4


@pytest.mark.parametrize("sampler", ["auto", "greedy"])
def test_small_blocks_are_in_no_group(frame, sampler):
    model = Model(min_block_size=2, given=["x"], sampler=sampler)
    table = frame.assign(x=np.sin(np.arange(900) ** 2))[["w", "x", "u1", "v1", "u2", "v2", "u3"]]
    assert model.fit_transform(table).shape == (900, 2)
    assert model.labels_.tolist() == [-1, -1, 0, 1, 0, 1, 0]
    assert (model.unassigned_.tolist(), model.n_blocks_) == ([0], 2)
    assert list(model.groups_.values()) == [["u1", "u2", "u3"], ["v1", "v2"]]
    assert model.levels_ == [model.map_partition_]
    assert len(model.map_partition_) == 3
    assert "below min_block_size: column 'w'" in model.summary()
    assert model.to_frame().loc[["w", "x"]].isna().all(axis=None)
    assert len(model.linkage()) == 6
    assert model.score(table) == clone(model).set_params(min_block_size=None).fit(table).score(
        table
    )
    assert plot.plot_dependence(model).images[0].get_array().shape == (5, 5)
    if sampler == "auto":
        assert model.posterior_.probability(model.map_partition_) > 0.5
        assert plot.plot_top_partitions(model).images[0].get_array().shape[1] == 5
        assert plot.plot_n_blocks(model).lines[0].get_xdata()[0] == 3


def test_no_block_may_be_large_enough(frame):
    with pytest.warns(UserWarning, match="min_block_size=4"):
        model = Model(min_block_size=4).fit(frame)
    assert (model.groups_, len(model.unassigned_)) == ({}, 6)
    assert model.summary().startswith("0 groups")
    assert model.to_frame().group.isna().all()
    assert len(model.linkage()) == 5


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_blocks": 2, "min_explained_variance": 0.5}, "Drop one"),
        ({"min_block_size": 3, "max_block_size": 2}, "above max_block_size"),
        ({"min_block_size": 2, "n_blocks": 2, "likelihood": "gaussian"}, "counts every block"),
    ],
)
def test_parameters_that_exclude_each_other(params, message):
    with pytest.raises(ValueError, match=message):
        Model(**params).fit(X)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("nu", {"likelihood": "factor", "nu": 30}),
        ("n_chains, tol", {"sampler": "exact", "n_chains": 3, "tol": 0.1}),
        ("n_bins", {"likelihood": "gaussian", "n_bins": 9}),
        ("sampler", {"likelihood": "factor", "sampler": "gibbs+pt"}),
        ("n_chains", {"n_blocks": 5, "n_chains": 9, "sampler": "greedy"}),
        ("max_iter", {"sampler": "greedy", "max_iter": 5}),
    ],
)
def test_a_parameter_that_cannot_act_is_named_once(frame, name, params):
    with pytest.warns(SkpartmiWarning, match=f"^{name}: no effect") as caught:
        Model(**params).fit(frame)
    assert len(caught) == 1


def test_every_fit_has_the_same_diagnostics(frame):
    samplers = "exact", "mcmc", "islands", "greedy"
    fits = [Model(sampler=sampler).fit(frame) for sampler in samplers]
    fits.append(Model(likelihood="factor").fit(frame))
    assert len({frozenset(fit.diagnostics_) for fit in fits}) == 1


def test_a_warning_of_convergence_is_ours_and_scikit_learns(frame):
    with pytest.warns(ConvergenceWarning) as caught:
        Model(likelihood="gaussian", sampler="mcmc", max_iter=5).fit(frame)
    assert isinstance(caught[0].message, SkpartmiWarning)
