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


def test_a_notebook_gets_the_groups_and_levels_as_tables_of_text():
    facets = np.arange(24) // 4
    shared = 0.3 * np.equal.outer(facets, facets) + 0.3 * np.equal.outer(facets // 2, facets // 2)
    names = ["<script>&", *(f"q{k}" for k in range(23))]
    matrix = pd.DataFrame(shared + 0.4 * np.eye(24), names, names)
    model = Model(likelihood="factor", sampler="greedy").fit_covariance(matrix, 2000)
    page = ElementTree.fromstring(model.summary()._repr_html_().replace("<br>", "<br/>"))
    groups, levels = ([[cell.text for cell in row] for row in t] for t in page.iter("tbody"))
    assert [row[-1].split(", ") for row in groups] == list(model.groups_.values())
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
