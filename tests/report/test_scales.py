import warnings

import numpy as np
import pandas as pd
import pytest

from skpartmi import MutualIndependenceClustering as Model
from skpartmi.likelihoods import Factor

LOADINGS = np.tile([0.8, -0.7, 0.6, 0.7], 3)
BETWEEN = np.array([[1, 0.4, -0.3], [0.4, 1, 0], [-0.3, 0, 1]])


def survey(n_rows=3000):
    rng = np.random.default_rng(0)
    traits = rng.multivariate_normal(np.zeros(3), BETWEEN, n_rows).repeat(4, axis=1)
    values = traits * LOADINGS + rng.standard_normal((n_rows, 12)) * np.sqrt(1 - LOADINGS**2)
    return pd.DataFrame(values * rng.uniform(1, 3, 12) + 5).add_prefix("q")


def quick(**params):
    return Model(**{"likelihood": "factor", "sampler": "greedy"} | params)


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
    assert {"f3 =~ lone", "lone ~~ 0*lone", "common1 ~~ 0*f2", "q5 ~ age"} < {*text.splitlines()}
    assert fitted_in_semopy(text, X)[1].RMSEA < 0.02


def test_what_the_syntax_cannot_hold_is_announced():
    X = survey()
    X = X.assign(q0=pd.qcut(X.q0, 3, labels=list("bac")).astype(str), site=X.index % 2)
    with pytest.warns(UserWarning, match="'q0'|strata") as heard:
        text = quick(strata="site").fit(X).to_lavaan()
    assert len(heard) == 2
    assert not any("q0" in line for line in text.splitlines() if "=~" in line)
