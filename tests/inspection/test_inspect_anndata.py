"""An AnnData gives what a frame of its matrix and its annotations does."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from skpartmi import MutualIndependenceClustering as Model
from skpartmi.inspection import check_key, compare, grouped_permutation_importance, stability

anndata = pytest.importorskip("anndata")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(params=[np.asarray, sparse.csr_matrix])
def data(request, frame, rng):
    obs = pd.DataFrame({"depth": rng.standard_normal(900)}).rename(index=str)
    obs["donor"] = pd.Categorical(np.arange(900) % 10)
    obs["arm"] = pd.Categorical.from_codes(np.arange(900) % 2, ["treated", "control"])
    matrix = request.param(frame.to_numpy() + obs[["depth"]].to_numpy())
    return anndata.AnnData(matrix, obs, pd.DataFrame(index=frame.columns))


@pytest.mark.parametrize("strata", [None, "donor"])
def test_keys_populations_and_shares_use_names_and_annotations(data, strata):
    table = data.to_df().join(data.obs[["depth", *filter(None, [strata])]])
    model = Model(given="depth", strata=strata, random_state=0)
    key = {"u": ["u1", "u2", "u3"], "v": ["v1", "v2"]}

    def answers(X, by):
        return [
            check_key(model, X, key, n_resamples=5),
            compare(model, X, by, n_permutations=9).columns,
            stability(model, X, n_resamples=2, random_state=0)[data.var_names],
        ]

    for found, expected in zip(answers(data, "arm"), answers(table, data.obs.arm), strict=True):
        pd.testing.assert_frame_equal(found, expected[:6], atol=1e-4)
    with pytest.raises(ValueError, match=r"'group', which is not among X\.obs"):
        compare(model, data, "group")


def test_importance_follows_names_whatever_the_estimator_was_fitted_to(data, frame):
    model = Model(given="depth").fit(data)
    other = data[:, ::-1].copy()
    for estimator, X in [
        (Ridge(), other.X),
        (Ridge(), other.to_df()),
        (make_pipeline(Model(given="depth"), Ridge()), other),
    ]:
        estimator.fit(X, frame.v1)
        found = grouped_permutation_importance(estimator, other, frame.v1, model, max_samples=0.5)
        assert found.group_names[found.importances_mean.argmax()] == "v1+v2"
