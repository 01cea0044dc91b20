"""Public objects pickle as their public name and their arguments, so that moving a module breaks no stored pickle."""

import copyreg
import dataclasses
import functools
import pkgutil
import sys
from typing import Any

_PUBLIC_MODULES = ("mcrim_fast", "mcrim_fast.baselines", "mcrim_fast.recordings")


class _ByName:
    """Stands in for a class, which `pickle` itself would store under the module that defines it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, **arguments: Any) -> Any:
        return pkgutil.resolve_name(self._name)(**arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (self._name,)


def _public_name(kind: type) -> str | None:
    for name in _PUBLIC_MODULES:
        module = sys.modules.get(name)
        if module and kind.__name__ in module.__all__ and getattr(module, kind.__name__) is kind:
            return f"{name}:{kind.__name__}"
    return None


def _constructor_call(kind: type, arguments: dict[str, Any]) -> functools.partial[Any]:
    """Return a call for `__reduce__`, which pickles with the class's public name if it has one."""
    name = _public_name(kind)
    return functools.partial(kind if name is None else _ByName(name), **arguments)


class Pickled:
    """A base of public classes. Whatever a user's subclass or program adds to an instance is kept too."""

    def _arguments(self) -> dict[str, Any]:
        """Return the arguments that build an equal object. By default, they are a dataclass's fields."""
        base: Any = self._public_class()
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(base)}

    def __str__(self) -> str:
        """Show the call that builds the object, unless its class has a `repr` of its own.

        This is no `repr`, because stored checkpoints know a user's scheme by the `repr` of its attributes.
        """
        if type(self).__repr__ is not object.__repr__:
            return repr(self)
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"

    def _public_class(self) -> Any:
        """Return the class whose arguments `_arguments` gives. A private class with no public base is its own."""
        return next(filter(_public_name, type(self).__mro__), type(self))

    def __getstate__(self) -> Any:
        """Return the attributes that the public class does not make itself."""
        base = self._public_class()
        own = vars(base(**self._arguments())).keys() | set(dir(base))
        return {name: value for name, value in vars(self).items() if name not in own}

    def __reduce__(self) -> tuple[Any, ...]:
        if self._public_class() is type(self):
            return _constructor_call(type(self), self._arguments()), (), self.__getstate__() or None
        return copyreg.__newobj__, (type(self),), (self._arguments(), self.__getstate__())  # type: ignore[attr-defined]

    def __setstate__(self, state: Any) -> None:
        """A subclass's state has the arguments too. That of an earlier release is all of its attributes."""
        if isinstance(state, tuple):
            arguments, state = state
            self._public_class().__init__(self, **arguments)
        vars(self).update(state)
