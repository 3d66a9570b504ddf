import re

import brute
import numpy as np
import pytest

from skpartmi import MutualIndependenceClustering as Model


def words(model):
    return " ".join(model.summary().split())


def test_the_groups_are_listed_by_size_under_their_labels(frame):
    model = Model(given=["x"]).fit(
        frame.iloc[:, ::-1].assign(flat=1.0, x=np.sin(np.arange(900) ** 2))
    )
    assert repr(model.summary()) == str(model.summary())
    assert words(model).startswith("4 groups among 7 columns (900 rows; gaussian likelihood).")
    rows = re.findall(r"^ +(\d) +(\d) +>?([.\d]+)  (.*)", model.summary(), re.MULTILINE)
    assert [int(size) for _, size, _, _ in rows] == [3, 2, 1, 1]
    for label, _, relevance, names in rows:
        assert names.split(", ") == list(model.groups_.values())[int(label)]
        assert float(relevance) == pytest.approx(model.relevance(names.split(", ")), abs=0.0011)
    for part in "exact", "empty: column 'flat'", "Relevance is the probability":
        assert part in words(model)


@pytest.mark.parametrize(
    "params", [{}, {"likelihood": "multinomial"}, {"criterion": "bic"}], ids=str
)
def test_a_plain_link_that_is_cut_is_named(frame, params):
    assert "not truly" not in words(Model(**params).fit(frame))
    parted = Model(cannot_link=[["v1", "v2"]], **params).fit(frame)
    assert "not truly independent: columns 'v1', 'v2'" in words(parted)


def test_twins_that_bic_cannot_score_are_named(frame):
    model = Model(criterion="bic", max_block_size=1).fit(frame.assign(twin=frame.w))
    assert "columns 'w', 'twin' are apart" in words(model)


def test_one_block_leads_to_the_factor_likelihood(frame):
    assert "factor" not in words(Model().fit(frame))
    assert 'likelihood="factor"' in words(Model().fit(frame.add(frame.w, axis=0)))


def test_doubt_comes_before_any_probability_and_names_its_columns():
    model = Model(sampler="mcmc", max_iter=4, random_state=0).fit(brute.weak(np.arange(12) // 3))
    model.diagnostics_["unsettled"] = np.array([2, 7])
    text = words(model)
    assert text.index("NOT CONVERGED") < text.index("columns 2, 7") < text.index("has probability")
    model.diagnostics_ = {"unsettled": np.array([2, 7])}
    assert "Unsettled: columns 2, 7" in words(model)


def test_groups_that_are_not_shown_are_counted():
    labels = np.r_[np.arange(44) // 2, 22:25]
    model = Model(random_state=0).fit_covariance(
        (np.eye(47) + np.equal.outer(labels, labels)) / 2, 9000
    )
    assert "Not shown: 2 groups of 2 columns and 3 lone columns" in words(model)
