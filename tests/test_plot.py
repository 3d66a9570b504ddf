import re
from itertools import pairwise

import brute
import matplotlib.pyplot as plt
import numpy as np
import pytest

from skpartmi import MutualIndependenceClustering as Model
from skpartmi import plot
from skpartmi._base import TooWideError


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def model(frame):
    table = frame[:60].rename(columns={"u1": r"$\nonsense{$", "w": "<b>" + "long " * 20})
    return Model(sampler="mcmc", random_state=0).fit(table)


def test_heat_map_shows_the_named_probabilities(model):
    _, ax = plt.subplots()
    assert plot.plot_coassignment(model, ax=ax) is ax
    ax.figure.canvas.draw()  # Raises if the name is read as mathematics.
    starts = [name[:5] for name in model.feature_names_in_]
    order = [starts.index(label.get_text()[:5]) for label in ax.get_yticklabels()]
    np.testing.assert_array_equal(
        ax.images[0].get_array(), model.posterior_.coassignment()[np.ix_(order, order)]
    )
    assert np.count_nonzero(np.diff(model.labels_[order])) + 1 == model.n_blocks_
    assert len(ax.collections[0].get_segments()) == model.n_blocks_


def test_top_partitions_have_a_colour_for_each_block(model):
    ax = plot.plot_top_partitions(model, 4)
    ax.figure.canvas.draw()
    for row, label, (partition, weight) in zip(
        ax.images[0].get_array(), ax.get_yticklabels(), model.posterior_.top(4), strict=True
    ):
        sizes = [*map(len, partition)]
        assert len(np.unique(row, axis=0)) == sum(size > 1 for size in sizes) + (1 in sizes)
        assert float(label.get_text().lstrip(">")) == pytest.approx(weight, rel=0.01)


def test_bars_are_the_block_count(model):
    for bar in (bars := plot.plot_n_blocks(model).patches):
        assert (
            bar.get_height() == model.posterior_.n_blocks_distribution()[round(bar.get_center()[0])]
        )
    assert sum(bar.get_height() for bar in bars) == pytest.approx(1, abs=1e-3)


def test_diagnostics_draw_every_chain(model):
    axes = plot.plot_diagnostics(model)
    np.testing.assert_array_equal(
        [line.get_ydata() for line in axes[0].lines], model.diagnostics_["log_posterior_trace"]
    )
    with pytest.raises(ValueError, match="sampler='auto'"):
        plot.plot_diagnostics(Model(sampler="greedy").fit(brute.weak([0, 1])))


@pytest.mark.parametrize("width", [6, 90, 200])
def test_every_column_is_named_or_else_the_groups(width):
    truth = np.sqrt(np.arange(width)).astype(int)
    model = Model().fit_covariance(0.5 * np.eye(width) + 0.5 * np.equal.outer(truth, truth), 5000)
    ax = plot.plot_dependence(model)
    ax.figure.canvas.draw()
    texts = [label.get_text() for label in ax.get_yticklabels()]
    if width < 200:
        assert sorted(texts) == sorted(f"x{j}" for j in range(width))
        numbers = [label.get_text() for label in ax.child_axes[-1].get_yticklabels()]
    else:
        numbers = [text.split(":")[0] for text in texts]
    listed = re.findall(r"^ +(\d+) +\d+ ", model.summary(), re.MULTILINE)
    assert len(numbers) > len(listed) / 2
    assert numbers == listed[: len(numbers)]
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert all(above.y0 >= below.y1 - 1 for above, below in pairwise(boxes))


def test_one_block_still_shows_its_structure(frame):
    table = frame.drop(columns="w").add(frame.w, axis=0)
    ax = plot.plot_dependence(Model().fit(table))
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert "".join(name[0] for name in names) in ("uuuvv", "vvuuu")
    np.testing.assert_allclose(ax.images[0].get_array(), table[names].corr(), atol=1e-9)
    assert len(ax.collections[0].get_segments()) == 1


@pytest.mark.parametrize("name", ["plot_dependence", "plot_coassignment", "plot_top_partitions"])
def test_covariates_are_not_drawn(frame, name):
    model = Model(given=["w"]).fit(frame)
    ax = getattr(plot, name)(model)
    assert {label.get_text() for label in ax.get_xticklabels()} == set(frame) - {"w"}


@pytest.mark.parametrize("name", sorted({*plot.__all__} - {"plot_diagnostics", "plot_n_blocks"}))
def test_a_wide_fit_is_drawn_from_the_hubs_of_its_larger_groups(monkeypatch, name):
    groups = np.r_[0, 1, 1, [2] * 8, [3] * 16]
    loadings = np.linspace(0.6, 0.9, len(groups))
    matrix = np.outer(loadings, loadings) * np.equal.outer(groups, groups)
    model = Model(random_state=0).fit_covariance(matrix + np.diag(1 - loadings**2), 5000)
    monkeypatch.setattr("skpartmi._report._groups.MOST_PAIRED", 12)
    ax = getattr(plot, name)(model)
    labels = ax.get_xticklabels() if name == "plot_top_partitions" else ax.get_yticklabels()
    shown = [int(label.get_text()[1:]) for label in labels]
    assert ({*shown[:8]}, {*shown[8:]}) == ({*range(19, 27)}, {*range(7, 11)})
    assert "12 of 27 columns" in ax.get_title()
    if name == "plot_dependence":
        off = ~np.eye(12, dtype=bool)
        np.testing.assert_allclose(ax.images[0].get_array()[off], matrix[shown][:, shown][off])


def nested(width=24, **params):
    facets = np.arange(width) // 4
    shared = 0.3 * np.equal.outer(facets, facets) + 0.3 * np.equal.outer(facets // 2, facets // 2)
    signs = np.where(np.arange(width) % 4 == 1, -1, 1)
    matrix = (shared + 0.4 * np.eye(width)) * np.outer(signs, signs)
    matrix[-1, :-1] = matrix[:-1, -1] = 0
    settings = {"likelihood": "factor", "sampler": "greedy", "random_state": 0} | params
    return Model(**settings).fit_covariance(matrix, 2000)


def test_each_box_is_a_group_of_its_level():
    model = nested()
    ax = plot.plot_levels(model)
    order = [int(label.get_text()[1:]) for label in ax.get_yticklabels()]
    found = [set() for _ in model.levels_]
    for box in (path.get_extents() for path in ax.collections[0].get_paths()):
        rows = order[round(box.y0 + 0.5) : round(box.y1 + 0.5)]
        found[round(box.x0 + 0.44)].add(tuple(sorted(rows)))
    assert len(found) > 1
    assert found == [set(map(tuple, level)) for level in model.levels_]


def test_bars_are_the_loadings_of_the_assigned_columns():
    model = nested(min_block_size=2)
    ax = plot.plot_loadings(model)
    order = [int(label.get_text()[1:]) for label in ax.get_yticklabels()]
    assert sorted(order) == [*range(23)]
    np.testing.assert_allclose([b.get_width() for b in ax.patches], model.to_frame().loading[order])


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_bars_and_labels_keep_clear_in_a_grid(layout):
    model = nested(200)
    figure, axes = plt.subplots(1, 2, figsize=(7, 3), layout=layout)
    for ax in axes:
        plot.plot_dependence(model, ax=ax)
    figure.canvas.draw()
    assert axes[0].images[0].colorbar.ax.get_tightbbox().x1 < axes[1].bbox.x0
    boxes = [label.get_window_extent() for label in axes[0].get_yticklabels()]
    assert len(boxes) > 5
    assert all(above.y0 >= below.y1 - 1 for above, below in pairwise(boxes))


@pytest.mark.parametrize("name", plot.__all__)
@pytest.mark.parametrize("sampler", ["auto", "greedy"])
def test_a_factor_fit_is_drawn_or_refused_with_a_reason(name, sampler):
    model = nested(sampler=sampler, min_block_size=2, tol=0.2 if sampler == "auto" else "auto")
    if sampler == "greedy" and name not in ("plot_dependence", "plot_levels", "plot_loadings"):
        with pytest.raises(ValueError, match="sampler='auto'"):
            getattr(plot, name)(model)
    else:
        ax = np.ravel(getattr(plot, name)(model))[0]
        ax.figure.canvas.draw()
        assert ax.has_data()


def test_a_group_of_several_features_is_drawn_by_feature():
    matrix = 0.2 + 0.5 * np.equal.outer(*[[0, 1, 0, 1, 0, 1, 1]] * 2) + 0.3 * np.eye(7)
    model = Model().fit_covariance(matrix, 2000)
    ax = plot.plot_loadings(model)
    assert model.n_blocks_ == 1
    assert [int(label.get_text()[1:]) for label in ax.get_yticklabels()] == [1, 3, 5, 6, 0, 2, 4]
    colours = [bar.get_facecolor() for bar in ax.patches]
    assert [colours.index(colour) for colour in colours] == [0] * 4 + [4] * 3
    assert "x1, x3, x5, x6, x0" in model.summary()


def test_pairs_that_a_fit_does_not_hold_are_left_blank(frame, monkeypatch):
    model = Model().fit(frame)
    whole = plot.plot_dependence(model).images[0].get_array()
    dependence = type(model._result).dependence

    def of_few(self, columns):
        if len(columns) > 2:
            raise TooWideError
        return dependence(self, columns)

    monkeypatch.setattr(type(model._result), "dependence", of_few)
    ax = plot.plot_dependence(model)
    found = ax.images[0].get_array()
    assert found.count() == 6 + 2 + 2
    np.testing.assert_allclose(found[3:5, 3:5], whole[3:5, 3:5])
    assert "not stored" in ax.get_title()
