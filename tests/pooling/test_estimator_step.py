"""The pooling as the estimator offers it."""

import pickle

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from skpartmi import MutualIndependenceClustering as Model


@pytest.mark.filterwarnings("ignore")
def test_the_supervised_step_passes_scikit_learns_checks():
    check_estimator(Model(likelihood="gaussian", pooling="supervised", max_iter=20, random_state=0))


def test_the_target_moves_the_weights_but_not_the_groups(frame):
    y = frame.u1 - frame.u3
    supervised = Model(pooling="supervised").fit(frame, y)
    assert supervised.groups_ == Model().fit(frame).groups_
    assert cross_val_score(make_pipeline(supervised, RidgeCV()), frame, y).min() > 0.999
    assert cross_val_score(make_pipeline(Model(), RidgeCV()), frame, y).max() < 0.1


def test_targets_may_come_by_run(frame):
    runs = [frame[:500], frame[500:]]
    pooled = Model(pooling="supervised").fit_transform(runs, [run.w for run in runs])
    assert np.corrcoef(pooled[:, 2], frame.w)[0, 1] > 0.99


def test_supervision_needs_rows_and_a_target(frame):
    with pytest.raises(ValueError, match="requires y"):
        Model(pooling="supervised").fit(frame)
    with pytest.raises(ValueError, match="needs the rows"):
        Model(pooling="supervised").fit_covariance(frame.cov(), 900)


def test_ratios_and_support_exist_where_they_mean_something(frame):
    model = Model(pooling="representative").fit(frame)
    assert set(frame.columns[model.get_support()]) == set(model.get_feature_names_out())
    assert not hasattr(Model(), "get_support")
    assert not hasattr(Model(pooling=PCA(1)).fit(frame), "explained_variance_ratio_")
    np.testing.assert_allclose(
        Model().fit_covariance(frame.cov(), 900).explained_variance_ratio_,
        Model().fit(frame).explained_variance_ratio_,
    )


def test_reversed_strata_survive_a_pickle(frame):
    table = frame.assign(site=np.arange(900) // 450)
    table.loc[450:, "v2"] *= -1
    model = Model(strata="site")
    pooled = model.fit_transform(table)
    stored = pickle.dumps(model)
    assert b"_pooling" not in stored
    np.testing.assert_allclose(pickle.loads(stored).transform(table.tail(1)), pooled[-1:])
    assert pooled[450:, 1].std() == pytest.approx(pooled[:450, 1].std(), rel=0.1)
