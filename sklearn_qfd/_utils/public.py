"""Make a class that is defined in a private module go by its public name."""

import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

_PACKAGE = "sklearn_qfd"
_Class = TypeVar("_Class", bound=type)


def public_class(cls: _Class) -> _Class:
    """Make pickles refer to ``sklearn_qfd.<name>``, and errors name no private base class.

    Python's error for a wrong argument names the class that defines the method. So each public
    method that is inherited from a class of ours is copied under this class's name.
    """
    cls.__module__ = _PACKAGE
    for name, method in inspect.getmembers(cls, inspect.isfunction):
        is_inherited = name not in vars(cls) and method.__module__.startswith(_PACKAGE)
        if name.startswith("_") or not is_inherited:
            continue
        if hasattr(method, "__wrapped__"):  # by scikit-learn, for `set_output`
            inspect.unwrap(method).__qualname__ = name
        else:
            setattr(cls, name, _renamed_copy(method, f"{cls.__name__}.{name}"))
    return cls


def public_name(instance: object) -> str:
    """Return the name of the public class of which `instance` is, or derives from."""
    classes = type(instance).__mro__
    return next(cls.__name__ for cls in classes if _is_public(cls.__module__))


def _is_public(module: str) -> bool:
    return module.partition(".")[0] == _PACKAGE and "._" not in module


def _renamed_copy(method: Any, name: str) -> Callable[..., Any]:
    copy = FunctionType(
        method.__code__, method.__globals__, None, method.__defaults__, method.__closure__
    )
    copy.__kwdefaults__, copy.__annotations__ = method.__kwdefaults__, method.__annotations__
    copy.__qualname__ = name
    return copy
