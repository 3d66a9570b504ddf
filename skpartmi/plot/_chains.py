"""The chains' traces and swap rates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from .._estimator import MutualIndependenceClustering
from ._axes import new_axes


def plot_diagnostics(
    model: MutualIndependenceClustering, *, ax: Sequence[Axes] | None = None
) -> np.ndarray:
    """Draw each chain's traces after burn-in, and its swap rates along the temperature ladder.

    A fit that keeps no traces, as from islands or resamples, shows each column's Monte Carlo error.

    Parameters
    ----------
    model : MutualIndependenceClustering
        A fitted estimator that has probabilities.
    ax : sequence of three matplotlib Axes, default=None
        Where to draw. None makes a figure.

    Returns
    -------
    ndarray of three matplotlib Axes
    """
    check_is_fitted(model)
    found = model.diagnostics_
    if model._result.sampler == "greedy":
        raise ValueError("sampler='greedy' has nothing to diagnose. Fit with sampler='auto'.")
    axes = np.ravel(np.array(new_axes(11, 3.4, ncols=3) if ax is None else ax, object))
    if len(axes) != 3:
        raise ValueError(f"ax must hold three Axes; got {len(axes)}.")
    if not len(found["log_posterior_trace"]):
        return _without_traces(model, axes)
    n_constant = model.posterior_._layout.n_fixed  # The chains never see these blocks.
    for chain, temperatures in enumerate(found["temperatures"]):
        style: dict[str, Any] = {"color": f"C{chain}", "label": f"Chain {chain + 1}"}
        for panel, key in zip(axes[:2], ["log_posterior_trace", "n_blocks_trace"], strict=True):
            trace = found[key][chain] + n_constant * (key == "n_blocks_trace")
            where = np.linspace(0, 100, len(trace))
            panel.plot(
                where, trace, linewidth=0.6, alpha=0.6, marker="." * (len(trace) < 20), **style
            )
        between = np.sqrt(temperatures[1:] * temperatures[:-1])
        axes[2].plot(between, found["swap_rates"][chain], "o-", markersize=3, **style)
    verdict = "Converged" if model.converged_ else "Not converged"
    progress = "Share of the kept draws (%)"
    axes[0].set(xlabel=progress, ylabel="Log posterior")
    axes[0].ticklabel_format(axis="y", useOffset=False)
    axes[1].set(xlabel=progress, ylabel="Number of groups")
    axes[1].yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes[2].set(xlabel="Temperature", ylabel="Swap rate", ylim=(0, 1.02))
    axes[2].set_xlim(1, max(2, *map(np.max, found["temperatures"])))
    axes[2].legend(frameon=False, fontsize="small", ncols=2, loc="lower left")
    is_tempered = any(len(rates) for rates in found["swap_rates"])
    titles = [
        f"R-hat {found['rhat']:.3f}, effective size {found['ess']:,.0f}",
        f"{verdict}: Monte Carlo error {found['coassignment_error']:.3f}",
        f"{found['round_trips'].sum():,} round trips" if is_tempered else "One temperature only",
    ]
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title, fontsize="medium")
    return axes


def _without_traces(model: MutualIndependenceClustering, axes: np.ndarray) -> np.ndarray:
    found = model.diagnostics_
    errors, unsettled = found["column_errors"], found["unsettled"]
    axes[0].plot(errors, ".", markersize=2, label="Settled")
    axes[0].plot(unsettled, errors[unsettled], ".", markersize=2, label="Unsettled")
    axes[0].set(xlabel="Column", ylabel="Monte Carlo error")
    axes[0].legend(frameon=False, fontsize="small")
    note = "No chains ran."
    if found["n_islands"]:
        note = f"{found['n_islands']:,} islands, {found['n_sampled_islands']:,} of them sampled."
    note += f"\n{len(unsettled):,} columns are unsettled."
    for panel in axes[1:]:
        panel.set_axis_off()
    axes[1].text(0.5, 0.5, note, ha="center", va="center", transform=axes[1].transAxes)
    return axes
