"""Type inference that looks up an operator once for each set of argument types.

numba searches dozens of overloads at every `a[i]` and `x + y`, in each round of inference and again
in lowering. All kernels are compiled with the same options, so one answer serves them all.
"""

import operator
from functools import cache
from typing import Any

from numba import types
from numba.extending import models, register_model


class _Builtin(types.Function):
    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._signatures: dict[Any, Any] = {}

    def get_call_type(self, context: Any, args: Any, keywords: Any) -> Any:
        key = (*args, *dict(keywords).items())
        if key not in self._signatures:
            self._signatures[key] = super().get_call_type(context, args, keywords)
        return self._signatures[key]


register_model(_Builtin)(models.OpaqueModel)
_builtin = cache(_Builtin)


class RememberingContext:
    """numba's typing context as one kernel sees it. The real one is shared, and left as it is."""

    def __init__(self, whole: Any) -> None:
        self.whole = whole

    def __getattr__(self, name: str) -> Any:
        return getattr(self.whole, name)

    def resolve_value_type(self, value: Any) -> Any:
        kind = self.whole.resolve_value_type(value)
        return _builtin(kind.templates) if type(kind) is types.Function else kind

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        if function is operator.getitem:
            function = self.resolve_value_type(function)
        return self.whole.resolve_function_type(function, args, keywords)

    def resolve_setitem(self, *args: Any) -> Any:
        return self.resolve_value_type(operator.setitem).get_call_type(self.whole, args, {})
