"""The paper's HIV study, and its simulator."""

from ._hiv import load_hiv
from ._simulate import make_independent_blocks

__all__ = ["load_hiv", "make_independent_blocks"]
