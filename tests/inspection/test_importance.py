import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LinearRegression

from skpartmi import MutualIndependenceClustering as Model
from skpartmi.inspection import grouped_permutation_importance as importance


@pytest.fixture
def y(frame):
    return frame.u1 + frame.u3 + frame.w


def test_the_loss_is_twice_the_variance_that_a_group_explains(frame, y):
    before, fitted = frame.copy(), LinearRegression().fit(frame, y)
    found = importance(fitted, frame, y, Model().fit(frame), n_repeats=20, random_state=0)
    assert found.group_names == ["u1+u2+u3", "v1+v2", "w"]
    assert found.importances.shape == (3, 20)
    expected = 2 * np.array([(frame.u1 + frame.u3).var(), 0, frame.w.var()]) / y.var()
    np.testing.assert_allclose(found.importances_mean, expected, rtol=0.03, atol=1e-9)
    assert frame.equals(before)


def test_lone_columns_agree_with_scikit_learn(frame, y):
    fitted = LinearRegression().fit(frame, y)
    options = {"scoring": ["r2", "neg_mean_absolute_error"], "n_repeats": 20, "random_state": 0}
    options["sample_weight"] = (frame.u1 > 1) * 1.0
    ours = importance(fitted, frame, y, {name: [name] for name in frame}, **options)
    for name, theirs in permutation_importance(fitted, frame, y, **options).items():
        np.testing.assert_allclose(ours[name].importances_mean, theirs.importances_mean, 0.1, 1e-9)


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        sparse.csr_array,
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda t: t.set_axis([7] * len(t)),
    ],
)
def test_every_container_gives_the_same(frame, y, form):
    model, options = Model().fit(frame), {"random_state": 0, "max_samples": 0.5}
    expected = importance(LinearRegression().fit(frame, y), frame, y, model, **options)
    X = form(frame)
    found = importance(LinearRegression().fit(X, y), X, y, model, **options)
    np.testing.assert_allclose(found.importances, expected.importances, atol=1e-4)


def test_groups_follow_names_and_other_columns_are_refused(frame, y):
    model, backward = Model().fit(frame), frame.iloc[:, ::-1]
    found = importance(LinearRegression().fit(backward, y), backward, y, model)
    assert found.importances_mean[1] == pytest.approx(0)
    narrow = frame.to_numpy()[:, :4]
    with pytest.raises(ValueError, match="same columns"):
        importance(LinearRegression().fit(narrow, y), narrow, y, model)
    with pytest.raises(TypeError, match="groups must be"):
        importance(LinearRegression().fit(frame, y), frame, y, model.labels_)


def test_unassigned_columns_of_an_array_stay_in_place(frame):
    X = frame.iloc[:, ::-1].to_numpy()
    y = frame.v1
    model = Model(likelihood="factor", sampler="greedy", min_block_size=2).fit(X)
    found = importance(LinearRegression().fit(X, y), X, y, model, random_state=0)
    assert found.group_names == list(model.groups_)
    assert found.importances_mean.argmax() == model.labels_[5 - frame.columns.get_loc("v1")]


def test_a_model_gives_its_groups_and_its_features_can_be_given_instead(frame, y):
    table = frame.drop(columns="w").add(frame.w, axis=0)
    model, fitted = Model().fit(table), LinearRegression().fit(table, y)
    assert importance(fitted, table, y, model).group_names == [*model.groups_]
    found = importance(fitted, table, y, model.feature_groups_)
    assert found.group_names == [*model.get_feature_names_out()]
    assert len(found.group_names) > model.n_blocks_
