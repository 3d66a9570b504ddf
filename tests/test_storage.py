"""To store estimators under a new format version, run ``python tests/test_storage.py``."""

import pickle
import pickletools
from pathlib import Path

import brute
import joblib
import numpy as np
import pytest

from skpartmi import ChineseRestaurant, PaperSampler, ProductPartition
from skpartmi import MutualIndependenceClustering as Model
from skpartmi._base import FORMAT_VERSION
from skpartmi.likelihoods import Factor, Student

STORED = Path(__file__).parent / "stored"


def examples():
    X = brute.weak([0, 1, 0, 1, 2], n_samples=60).round(3)
    mixed = X.astype(object)
    mixed[:, 0], mixed[3, 1] = np.where(X[:, 0] > 0, "high", "low"), None
    stacked = np.c_[X, np.arange(60) % 2]
    copied = np.c_[X, X[:, :2] + X[::-1, :2] / 2]
    sampled = {"max_iter": 400, "random_state": 0}
    quick = {"likelihood": "factor", "sampler": "greedy", "min_explained_variance": 0.7}
    return [
        (Model(prior=ChineseRestaurant(2.0), must_link=[[0, 4]]).fit(X), X),
        (Model(likelihood="copula", sampler="mcmc", pooling="representative", **sampled).fit(X), X),
        (
            Model(sampler=PaperSampler(), prior=ProductPartition([1, 2]), **sampled).fit(mixed),
            mixed,
        ),
        (Model(likelihood=Student(df=5), given=[4]).fit(X), X),
        (Model(likelihood="factor", strata=5).fit(stacked), stacked),
        (Model(given=[2]).fit(mixed), mixed),
        (Model(likelihood="multinomial", pooling="mean").fit(mixed), mixed),
        (Model(sampler="islands").fit(X), X),
        (
            Model(likelihood=Factor(signed=True), min_block_size=2, random_state=0).fit(copied),
            copied,
        ),
        (Model(**quick, pooling="supervised").fit(mixed, X[:, 1]), mixed),
    ]


def answers(model, X):
    if model.sampler_ == "greedy":
        return {"labels": model.labels_, "pooled": model.transform(X)}
    return {
        "coassignment": model.posterior_.coassignment(),
        "top": [weight for _, weight in model.posterior_.top(3)],
        "labels": model.labels_,
        "scores": model.score_samples(X),
        "pooled": model.transform(X),
        "linkage": model.linkage(),
    }


def assert_answers(model, X, expected):
    found = answers(model, X)
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_opens_whole(version):
    attributes = vars(Model().fit(brute.weak([0, 1]))).keys()
    for model, X, expected in pickle.loads((STORED / f"format_{version}.pickle").read_bytes()):
        assert model.sampler_ == "greedy" or vars(model).keys() == attributes
        expected.pop(
            "linkage", None
        )  # The tree is derived, not stored, and its method has changed.
        assert_answers(model, X, expected)
        assert model.to_frame().loading.dropna().abs().between(0.01, 1 + 1e-9).all()
        assert model.summary().startswith(f"{model.n_blocks_} group")
        groups = model.to_frame("group")
        assert groups.omega[groups["size"] > 1].between(0, 1).all()
        assert set(model.to_frame().feature.dropna()) == set(model.get_feature_names_out())
        if version < 3:
            assert model.to_frame("group").alpha.isna().all()
        assert model.factor_correlations_.shape == (model.n_blocks_,) * 2


def test_joblib_round_trip_through_a_memory_map(tmp_path):
    for index, (model, X) in enumerate(examples()):
        joblib.dump(model, tmp_path / str(index))
        assert_answers(joblib.load(tmp_path / str(index), mmap_mode="r"), X, answers(model, X))


def test_a_pickle_names_only_public_classes():
    operations = pickletools.genops(pickle.dumps(examples(), protocol=2))
    named = {argument for operation, argument, _ in operations if operation.name == "GLOBAL"}
    assert {name.split()[1] for name in named if name.startswith(("skpartmi", "numba"))} == {
        "ChineseRestaurant",
        "Factor",
        "MutualIndependenceClustering",
        "PaperSampler",
        "Partition",
        "PartitionPosterior",
        "ProductPartition",
        "Student",
    }
    assert not [name for name in named if name.startswith("skpartmi") and "._" in name]


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        Model().__setstate__(Model().__getstate__() | {"_format_version": FORMAT_VERSION + 1})


if __name__ == "__main__":
    with (STORED / f"format_{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump([(model, X, answers(model, X)) for model, X in examples()], file, protocol=4)
