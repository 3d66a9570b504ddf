import warnings

import numpy as np
import pandas as pd
import pytest
from surveys import LOADINGS, quick, survey

from skpartmi import MutualIndependenceClustering as Model
from skpartmi._report import measurement_model
from skpartmi.likelihoods import Factor


def fitted_in_semopy(text, X):
    semopy = pytest.importorskip("semopy")
    model = semopy.Model(text)
    model.fit(X)
    return model.inspect(std_est=True), semopy.calc_stats(model).iloc[0]


ODD = ["a b", "a_b", "a+b", "f0", "1st", "x # y", "z\nf9 =~ a_b", "NA", "0*é", "u;v", "", "a.b"]


@pytest.mark.parametrize("names", [ODD, [*range(12, 0, -1)], [*range(12)]])
def test_semopy_fits_the_same_model_whatever_the_names(names):
    X = survey().set_axis(names, axis=1)
    model = quick().fit(X)
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        text = model.to_lavaan()
    assert len(heard) == (names[0] != 0)
    assert text.count("=~") == 3
    renamed = model.to_lavaan(return_names=True)[1]
    assert names != ODD or [renamed[k] for k in (1, 3, 11)] == ["a_b", "f0", "a.b"]
    estimates, statistics = fitted_in_semopy(text, X.set_axis(renamed, axis=1))
    loadings = estimates[estimates.op == "~"].set_index("lval").loc[renamed]
    np.testing.assert_array_equal(pd.factorize(loadings.rval)[0], model.labels_)
    np.testing.assert_allclose(loadings["Est. Std"].astype(float), LOADINGS, atol=0.04)
    assert statistics.DoF == 51


def test_lone_columns_covariates_and_common_factors_are_in_the_model():
    rng = np.random.default_rng(3)
    market, age, lone = rng.standard_normal((3, 3000))
    X = survey() + np.outer(market, rng.uniform(1, 2, 12)) + age[:, None]
    X = X.assign(lone=lone, age=age)
    scales = np.arange(12).reshape(3, 4).tolist()
    text = (
        quick(likelihood=Factor(n_common=1), given="age", must_link=scales, n_blocks=4)
        .fit(X)
        .to_lavaan()
    )
    lines = {"lone ~ f0 + f1 + f2 + common1", "common1 ~~ 0*f2", "q5 ~ age", "lone ~ age"}
    assert lines < {*text.splitlines()}
    assert fitted_in_semopy(text, X)[1].RMSEA < 0.02


def test_lone_columns_constrain_nothing_and_leave_the_baseline_alone(rng):
    X = survey(500)
    shared = rng.standard_normal(500)
    X = X.assign(a=shared + 0.2 * X.q0, b=shared + rng.standard_normal(500))
    scales = np.arange(12).reshape(3, 4).tolist()
    apart = [[lone, other] for lone in (12, 13) for other in (0, 4, 8, 25 - lone)]
    model = quick(likelihood=Factor(n_common=0), must_link=scales, cannot_link=apart, n_blocks=5)
    found = fitted_in_semopy(model.fit(X).to_lavaan(), X)[1]
    assert found["chi2 Baseline"] == pytest.approx(-500 * np.linalg.slogdet(X.corr())[1], rel=0.01)
    assert found.DoF == 51 + 2 * (12 - 3)
    assert found.RMSEA < 0.04


@pytest.mark.parametrize("pooling", ["auto", "representative"])
def test_a_pair_has_equal_standardised_loadings_whatever_its_units(pooling):
    X = survey()[["q4", "q5", "q8", "q9", "q10"]] * [1, 12, 1, 1, 1]
    estimates, statistics = fitted_in_semopy(Model(pooling=pooling).fit(X).to_lavaan(), X)
    loadings = estimates[estimates.rval.eq("f0") & estimates.op.eq("~")]["Est. Std"].astype(float)
    np.testing.assert_allclose(sorted(loadings), np.sqrt(0.8 * 0.7) * np.array([-1, 1]), atol=0.03)
    assert statistics.DoF == 5


def test_neither_codes_nor_curves_pass_for_straight_lines(rng):
    site, age = np.arange(3000) % 4, rng.standard_normal(3000)
    X = survey().add(np.array([0, 3, -3, 0])[site] + age**2, axis=0).assign(site=site, age=age)
    model = quick(given=["site", "age"]).fit(X)
    with pytest.warns(UserWarning, match="categories|'age' are curved") as heard:
        text, _ = measurement_model(model._scales(), True, model._preparation.adjustment)
    assert len(heard) == 2
    assert "q0 ~ age" in text.splitlines()


def test_a_model_needs_a_factor_and_few_lone_columns(monkeypatch, frame):
    with pytest.raises(ValueError, match="at least 2 columns"):
        Model().fit(frame[["u1", "v1", "w"]]).to_lavaan()
    monkeypatch.setattr("skpartmi._report._lavaan._MOST_LONE", 1)
    with pytest.raises(ValueError, match="min_block_size=2"):
        Model().fit(frame.drop(columns="v1")).to_lavaan()


def test_words_that_lavaan_misreads_are_renamed():
    X = survey().rename(columns={"q0": "efa", "q1": "intercept", "q2": "default"})
    assert quick().fit(X).to_lavaan(return_names=True)[1][:3] == ["xefa", "xintercept", "default"]


def test_what_the_syntax_cannot_hold_is_announced():
    X = survey()
    X = X.assign(q0=pd.qcut(X.q0, 3, labels=list("bac")).astype(str), site=X.index % 2)
    with pytest.warns(UserWarning, match="'q0'|strata") as heard:
        text = quick(strata="site").fit(X).to_lavaan()
    assert len(heard) == 2
    assert not any("q0" in line for line in text.splitlines() if "=~" in line)
