"""Stopping a `CallClock` while Python imports a module or numba compiles a function.

If a call imports numba, its generators are also seeded here.
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from sim.calls.clock import CallClock
from sim.usercode import global_generators


@contextmanager
def stopped_while_loading(clock: CallClock) -> Iterator[None]:
    with ExitStack() as undo:
        finder = _TimedFinder(clock, undo)
        sys.meta_path.insert(0, finder)
        undo.callback(sys.meta_path.remove, finder)
        if "numba" in sys.modules:
            finder.follow_numba()
        yield


class _TimedFinder:
    """It lets the other finders find each module, and wraps the loader that they give."""

    def __init__(self, clock: CallClock, undo: ExitStack) -> None:
        self.clock, self._undo = clock, undo

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        others = [finder for finder in sys.meta_path[sys.meta_path.index(self) + 1 :] if hasattr(finder, "find_spec")]
        with self.clock.loading():
            spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is not None and hasattr(spec.loader, "exec_module"):
            spec.loader = _TimedLoader(spec, self)  # type: ignore[assignment]
        return spec

    def follow_numba(self) -> None:
        from numba.core import event  # numba's documented event API

        step = self.clock.count_loading
        members = {"on_start": lambda *_: step(+1), "on_end": lambda *_: step(-1)}
        listener = type("Listener", (event.Listener,), members)()
        self._undo.enter_context(event.install_listener("numba:compiler_lock", listener))


class _TimedLoader:
    def __init__(self, spec: ModuleSpec, finder: _TimedFinder) -> None:
        self._spec, self._finder = spec, finder
        self._loader: Any = spec.loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def create_module(self, spec: ModuleSpec) -> Any:
        with self._finder.clock.loading():
            return self._loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        self._spec.loader = self._loader  # the module itself sees only its real loader
        if getattr(module, "__loader__", None) is self:
            module.__loader__ = self._loader
        with self._finder.clock.loading():
            self._loader.exec_module(module)
        if self._spec.name == "numba":
            self._finder.follow_numba()
            global_generators.seed_numba_too()
