import re
from xml.etree import ElementTree

import brute
import numpy as np
import pandas as pd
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
        assert {*names.split(", ")} == {*list(model.groups_.values())[int(label)]}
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


def test_groups_that_are_not_shown_are_counted():
    labels = np.r_[np.arange(44) // 2, 22:25]
    model = Model(random_state=0).fit_covariance(
        (np.eye(47) + np.equal.outer(labels, labels)) / 2, 9000
    )
    assert "Not shown: 2 groups of 2 columns and 3 lone columns" in words(model)


def test_a_notebook_gets_the_groups_and_levels_as_tables_of_text():
    facets = np.arange(24) // 4
    shared = 0.3 * np.equal.outer(facets, facets) + 0.3 * np.equal.outer(facets // 2, facets // 2)
    names = ["<script>&", *(f"q{k}" for k in range(23))]
    matrix = pd.DataFrame(shared + 0.4 * np.eye(24), names, names)
    model = Model(likelihood="factor", sampler="greedy").fit_covariance(matrix, 2000)
    page = ElementTree.fromstring(model.summary()._repr_html_().replace("<br>", "<br/>"))
    groups, levels = ([[cell.text for cell in row] for row in t] for t in page.iter("tbody"))
    assert [{*row[-1].split(", ")} for row in groups] == [*map(set, model.groups_.values())]
    assert [int(row[1]) for row in levels] == [*map(len, model.levels_)]
    assert [int(row[1]) for row in levels if row[2]] == [model.n_blocks_]


@pytest.mark.filterwarnings("error")
def test_one_scale_is_an_answer_and_no_claim_of_independence():
    model = Model(likelihood="factor", random_state=0).fit_covariance((np.eye(6) + 1) / 2, 500)
    assert "measure one factor" in words(model)
    assert "independent" not in words(model)


def test_so_few_resamples_claim_no_third_digit():
    model = Model(likelihood="factor", random_state=0).fit_covariance((np.eye(6) + 1) / 2, 5000)
    assert "has probability >0.99." in words(model)


def test_hubs_come_first_and_names_stay_whole():
    loadings = np.linspace(0.4, 0.9, 30) * (-1) ** np.arange(30)
    names = [f"HLA-DRB{k}" for k in range(30)]
    matrix = pd.DataFrame(np.outer(loadings, loadings) + np.diag(1 - loadings**2), names, names)
    model = Model(likelihood="factor", sampler="greedy").fit_covariance(matrix, 2000)
    assert ", ".join(names[:-13:-1]) + " and 18 more" in words(model)


@pytest.mark.parametrize(("correlation", "is_probable"), [(0.28, False), (0.5, True)])
def test_one_block_is_stated_flatly_only_if_it_is_probable(correlation, is_probable):
    model = Model().fit_covariance(correlation + (1 - correlation) * np.eye(6), 60)
    probability = model.relevance(range(6))
    assert model.n_blocks_ == 1
    assert (probability > 0.5) == is_probable
    assert ("depend on one another" in words(model)) == is_probable
    assert ("at a best guess" in words(model)) != is_probable
    assert (f"So large a group has probability {probability:.3f}" in words(model)) != is_probable


def test_features_that_outnumber_the_groups_are_announced(frame):
    table = frame.add(frame.w, axis=0)
    model = Model().fit(table)
    assert f"transform gives {model.transform(table).shape[1]} features" in words(model)
    assert "feature_groups_" not in words(Model(pooling="pca").fit(table))
