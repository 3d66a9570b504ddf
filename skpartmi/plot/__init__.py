"""Pictures of a fitted estimator. They need matplotlib, which the ``plot`` extra installs.

Each function takes ``ax`` and returns what it drew on. Groups have the numbers and the order that
``summary()`` gives them. Past 1,000 columns, a plot shows the hubs of the larger groups. Column
names are always plain text.
"""

from importlib.util import find_spec

if find_spec("matplotlib") is None:
    raise ImportError("skpartmi.plot needs matplotlib: pip install matplotlib")

from ._chains import plot_diagnostics
from ._heat_maps import plot_coassignment, plot_dependence
from ._partitions import plot_n_blocks, plot_top_partitions
from ._scales import plot_levels, plot_loadings

__all__ = [
    "plot_coassignment",
    "plot_dependence",
    "plot_diagnostics",
    "plot_levels",
    "plot_loadings",
    "plot_n_blocks",
    "plot_top_partitions",
]
