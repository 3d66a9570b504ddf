import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.stats import zscore
from sklearn.compose import ColumnTransformer
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.preprocessing import OneHotEncoder

from skpartmi import MutualIndependenceClustering as Model

POOLINGS = ["auto", "pca", "mean", "representative"]


def pool(table, pooling, **params):
    return Model(pooling=pooling, **params).set_output(transform="pandas").fit_transform(table)


@pytest.fixture
def mixed(frame, rng):
    table = frame.assign(
        u2=pd.qcut(frame.u2, 3, labels=["low", "mid", "high"]), w=rng.choice(list("pqr"), 900)
    )
    return table.assign(v1=frame.v1 > 0).mask(rng.random(frame.shape) < [0.1, 0, 0.1, 0.1, 0.1, 0])


def test_pca_and_mean_are_what_they_say(frame):
    block = zscore(frame[["u1", "u2", "u3"]].to_numpy())
    np.testing.assert_allclose(
        abs(pool(frame, "pca")["u1+u2+u3"]), abs(PCA(1).fit_transform(block)[:, 0])
    )
    np.testing.assert_allclose(abs(pool(frame, "mean")["u1+u2+u3"]), abs(block @ [1, -1, 1] / 3))
    np.testing.assert_allclose(pool(frame, "pca")["w"], zscore(frame.w))


@pytest.mark.parametrize("pooling", ["pca", "mean"])
@pytest.mark.parametrize("named", [True, False])
def test_units_and_order_change_nothing(frame, pooling, named):
    other = (frame * np.geomspace(1e-9, 1e9, 6) + 1e-7).iloc[:, ::-1]
    first, second = (pool(t if named else t.to_numpy(), pooling).to_numpy() for t in (frame, other))
    np.testing.assert_allclose(first, second, atol=1e-9)


def test_the_representative_explains_its_block_best(frame, rng):
    table = frame.assign(u9=frame.u1 - frame.u2 + frame.u3 + 0.1 * rng.standard_normal(900))
    kept = set(pool(table, "representative"))
    assert "u9" in kept
    for _ in range(3):
        assert set(pool(table.iloc[:, rng.permutation(7)], "representative")) == kept


def test_representatives_keep_their_dtypes(mixed):
    kept = pool(mixed.set_axis(mixed.index + 5), "representative")
    pd.testing.assert_frame_equal(kept, mixed.set_axis(mixed.index + 5)[list(kept)])
    assert isinstance(Model(pooling="representative").fit_transform(mixed), np.ndarray)
    table = pl.DataFrame(
        {"a": ["x", "y", None] * 9, "b": [1, 2, 3] * 9, "c": [True] * 12 + [False] * 15}
    )
    kept = Model(pooling="representative").set_output(transform="polars").fit_transform(table)
    assert kept.equals(table[["a", "c"]])


@pytest.mark.parametrize("pooling", POOLINGS)
def test_inverse_recovers_numbers(frame, pooling):
    table = frame * 10 + 3
    model = Model(pooling=pooling).set_output(transform="pandas").fit(table)
    pooled = model.transform(table)
    restored = model.inverse_transform(pooled.iloc[:, ::-1])
    assert ((restored - table).var() / table.var()).max() < 0.42
    np.testing.assert_allclose(
        model.transform(pd.DataFrame(restored, columns=table.columns)), pooled, atol=1e-9
    )


@pytest.mark.parametrize("pooling", POOLINGS)
def test_inverse_recovers_levels(mixed, pooling):
    model = Model(pooling=pooling).fit(mixed)
    restored = pd.DataFrame(model.inverse_transform(model.transform(mixed)), columns=mixed.columns)
    assert (restored.w.fillna("gap") == mixed.w.fillna("gap")).all()
    assert (restored.v1 == mixed.v1).mean() > 0.75
    assert (restored.u2 == mixed.u2.astype(object)).mean() > 0.5


@pytest.mark.parametrize("pooling", ["pca", "mean"])
def test_categories_and_gaps_keep_the_signal(frame, mixed, pooling):
    pooled = pool(mixed, pooling)
    assert abs(np.corrcoef(pooled["u1+u2+u3"], frame.u1 - frame.u2 + frame.u3)[0, 1]) > 0.93
    model = Model(pooling=pooling).fit(frame)
    whole, gappy = (model.transform(t)[:, 0] for t in (frame, frame.assign(u1=np.nan)))
    assert np.polyfit(whole, gappy, 1)[0] == pytest.approx(1, abs=0.02)


def test_a_transformer_for_each_block(frame):
    model = Model(pooling=PCA(2)).fit(frame)
    names = ["u1+u2+u3_pca0", "u1+u2+u3_pca1", "v1+v2_pca0", "v1+v2_pca1", "w_pca0"]
    assert model.get_feature_names_out().tolist() == names
    np.testing.assert_allclose(
        model.inverse_transform(model.transform(frame))[:, [1, 2, 4]], frame[["v1", "w", "v2"]]
    )
    assert not hasattr(model.pooling, "components_")
    assert Model(pooling=OneHotEncoder()).fit_transform(frame > 0).shape == (900, 12)


def test_a_transformer_gets_targets_and_weights(frame):
    counts, part = np.arange(900) % 3, frame[["u1", "u2", "u3"]]
    model = Model(pooling=PLSRegression(1), n_blocks=3).fit(frame, frame.u1, sample_weight=counts)
    rows = frame.index.repeat(counts)
    expected = PLSRegression(1).fit(part.loc[rows], frame.u1[rows]).transform(part)
    np.testing.assert_allclose(model.transform(frame)[:, :1], expected)


def test_awkward_names_still_feed_a_column_transformer(rng):
    table = pd.DataFrame(
        rng.standard_normal((500, 4)), columns=["num__a", "num_a", "remainder", "b_"]
    )
    model = Model().fit(table)
    assert list(model.groups_) == ["num_a", "num_a#2", "remainder#2", "b_"]
    steps = [(name, "passthrough", columns) for name, columns in model.groups_.items()]
    np.testing.assert_array_equal(ColumnTransformer(steps).fit_transform(table), table)


@pytest.mark.parametrize("wanted", ["default", "pandas", "polars"])
def test_representatives_are_the_same_from_every_frame(rng, wanted):
    table = pd.DataFrame(
        {
            "count": pd.array(rng.integers(0, 50, 60), "UInt8"),
            "real": rng.standard_normal(60).astype("float32"),
            "flag": pd.array(rng.random(60) < 0.5, "boolean"),
            "text": rng.choice(["p", "q"], 60),
            "rank": pd.Categorical(rng.choice(["lo", "hi"], 60), ["lo", "hi"], ordered=True),
        }
    ).mask(np.eye(60, 5, dtype=bool))
    model = Model(pooling="representative", max_block_size=1).set_output(transform=wanted)
    in_polars = pl.from_pandas(table).cast({"rank": pl.Enum(["lo", "hi"])})
    for X in table, in_polars, pa.Table.from_pandas(table):
        kept = model.fit_transform(X)
        if wanted == "pandas":
            pd.testing.assert_frame_equal(kept, table)
        elif wanted == "polars":
            assert kept.schema == in_polars.schema
            assert kept.equals(in_polars)
        else:
            assert all(gap is np.nan or np.isnan(gap) for gap in kept.diagonal())
            assert kept[5:].tolist() == table[5:].to_numpy().tolist()
    assert list(model.groups_) == list(table)
    numbers = Model(pooling="representative").fit_transform(table[["count", "real"]])
    assert numbers.dtype == np.float64
