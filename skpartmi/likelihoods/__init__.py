"""Models of a block of columns, as parameter objects that nest in a search.

Pass one as the estimator's `likelihood`, or pass its name as a shorthand.
"""

from ._copula import Copula
from ._factor import Factor
from ._gaussian import Gaussian
from ._student import Student
from .mixed._likelihood import Mixed
from .multinomial._likelihood import Multinomial

__all__ = ["Copula", "Factor", "Gaussian", "Mixed", "Multinomial", "Student"]
