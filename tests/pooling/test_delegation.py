"""A transformer as `pooling`: its own fit_transform, metadata, and what is pickled."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pooled import fit_step, planted, transform
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.decomposition import PCA
from sklearn.kernel_approximation import RBFSampler
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder

from skpartmi import MutualIndependenceClustering as Model


class Shift(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None, offsets=None):
        self.offsets_ = offsets
        return self

    def transform(self, X, by=0):
        return np.asarray(X) + by

    def fit_transform(self, X, y=None, offsets=None, by=0):
        return self.fit(X, y, offsets).transform(X, by)


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


@pytest.fixture
def noise(rng):
    levels = pd.DataFrame(rng.integers(0, 100, (400, 3))).map("L{}".format).add_prefix("c")
    return levels, rng.standard_normal(400)


@pytest.mark.parametrize("weights", [None, np.arange(400) % 10 > 0])
def test_a_target_encoder_does_not_leak(noise, weights):
    X, y = noise
    model = Model(pooling=TargetEncoder(), max_block_size=1)
    crossed = model.fit_transform(X, y, sample_weight=weights)
    assert LinearRegression().fit(crossed, y).score(crossed, y) < 0.05
    assert LinearRegression().fit(model.transform(X), y).score(model.transform(X), y) > 0.25


def test_repeated_rows_would_leak_so_nothing_is_fitted(noise):
    model = Model(pooling=TargetEncoder(), max_block_size=1)
    with pytest.raises(ValueError, match="Drop sample_weight"):
        model.fit_transform(*noise, sample_weight=np.full(400, 2))
    assert vars(model).keys() == model.get_params(deep=False).keys()


@pytest.mark.usefixtures("routing")
def test_metadata_passes_through_a_pipeline_and_follows_its_rows(frame):
    shift = Shift().set_fit_request(offsets=True).set_transform_request(by=True)
    model = Model(pooling=shift, missing="drop")
    table, offsets = frame.assign(w=frame.w.shift()), np.arange(900)
    pooled = make_pipeline(model, "passthrough").fit_transform(table, offsets=offsets, by=2)
    np.testing.assert_allclose(pooled, model.transform(table) + 2)
    np.testing.assert_allclose(pooled, model.transform(table, by=2))
    for fitted in model, clone(model).fit(table, offsets=offsets):
        assert fitted._step.reducer.delegates[0].transformer.offsets_.tolist() == [*range(1, 900)]
    with pytest.raises(TypeError, match="unknown"):
        model.fit(table, unknown=1)


@pytest.mark.usefixtures("routing")
@pytest.mark.parametrize("request_", [True, None, False])
def test_weights_reach_a_transformer_unless_it_declines(frame, request_):
    weights = np.where(frame.w > 0, 3, 1)
    scaler = StandardScaler().set_fit_request(sample_weight=request_)
    pooled = Model(pooling=scaler).fit_transform(frame, sample_weight=weights)
    centred_by = None if request_ is False else weights
    np.testing.assert_allclose(np.average(pooled, axis=0, weights=centred_by), 0, atol=1e-12)


def test_metadata_without_routing_is_refused(frame):
    with pytest.raises(TypeError, match="enable_metadata_routing"):
        Model(pooling=Shift()).fit(frame, offsets=1)


@pytest.mark.usefixtures("routing")
def test_settings_survive_a_pickle_that_names_no_foreign_class(frame):
    table = frame.assign(
        u1=pd.qcut(frame.u1, 3), w=pd.Categorical(pd.to_datetime((frame.w > 0) * 1, unit="D"))
    )
    model = Model(pooling="representative").set_fit_request(sample_weight="counts")
    stored = pickle.dumps(model.set_output(transform="pandas").fit(table))
    assert b"pandas." not in stored
    assert b"MetadataRequest" not in stored
    for again in pickle.loads(stored), clone(pickle.loads(stored)).fit(table):
        assert again.get_metadata_routing().fit.requests == {"sample_weight": "counts"}
        kept = again.transform(table)
        pd.testing.assert_frame_equal(kept, table[list(kept)])
        assert set(again.inverse_transform(kept)[:, 0]) == set(table.u1)


@pytest.mark.usefixtures("routing")
def test_every_request_survives_a_pickle():
    model = (
        Model().set_inverse_transform_request(covariates=True).set_score_request(sample_weight="w")
    )
    again = pickle.loads(pickle.dumps(model)).get_metadata_routing()
    assert again.inverse_transform.requests == {"covariates": True}
    assert again.score.requests == {"sample_weight": "w"}


@pytest.mark.parametrize(
    ("pooling", "width"),
    [(RBFSampler(n_components=7), 21), (PCA(2), 5), (make_pipeline(PCA(2), RBFSampler()), 300)],
)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_n_components_is_lowered_only_where_the_columns_bound_it(pooling, width, form):
    X, blocks = planted([0, 0, 0, 1, 1, 2], 50)
    step, pooled = fit_step(form(X), blocks, pooling)
    assert pooled.shape == (50, width)
    np.testing.assert_allclose(transform(step, form(X)), pooled, atol=1e-9)
