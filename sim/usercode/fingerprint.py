"""Digests of a user's code, and of the state of the objects that it uses.

A store ties a method to its saved files, and not to these digests, which can miss an edit. They serve where there are
no files to compare: for objects that are given in Python, and for stores of formats 1 and 2.

The digest of the source covers a function's source and, recursively, the user's functions, classes and constants that
it refers to. It ignores comments, docstrings, layout and the rest of the file. Those old stores hold it, so it must
never change. The digest of the state also covers the attributes of objects.
"""

import ast
import dis
import functools
import hashlib
import inspect
import sys
import textwrap
import tokenize
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sim.r.function import RFunction
from sim.usercode import global_generators
from sim.usercode.project import Project, imported_from, imports_in, is_users_file

#: A placeholder for what the digest of the source does not inspect: an object, or an import inside a function.
_UNSEEN = "\0"
_WHOLE, _PARTIAL, _STATE = "source ", "code ", ", state "
DIGEST_BEGINNINGS = (_WHOLE, _PARTIAL)
_MANY_VALUES = 1 << 20

#: A cache of each function's source, because every scenario of a sweep needs it.
_sources: WeakKeyDictionary[FunctionType, tuple[CodeType, list[str]]] = WeakKeyDictionary()


def fingerprint(thing: Any, project: Project | None, for_old_store: bool = False) -> str:
    """The digests of the source and of the state, in one string.

    The project reads the files that the code may import or source later, and these count as state. The digest of
    the source spells out every number, so for large arrays it is computed only if an old store needs it.
    """
    mirror = project.workspace.mirror if project else ""
    walk = _Walk(with_state=True)
    state, lines = walk.everything(thing), [_UNSEEN]
    if for_old_store or walk.array_values < _MANY_VALUES:
        lines = [line.replace(mirror, "") for line in _Walk().describe(thing, set(), is_target=True)]
    if project is not None:
        names = [name for function in walk.functions() for name in imports_of(function)]
        state += filter(None, [project.assigned_digest])
        state += [_without_layout(project.files[path]) for path in project.include(names)]
        for function in (held for held in walk.objects if isinstance(held, RFunction)):
            state += project.include_r(function.code, str(Path(function.path).parent))
        for folder in (mirror, *sorted(set(project.folders) - {"/"}, key=len, reverse=True)):  # a project may move
            state = [line.replace(folder, "") for line in state]
    return f"{_PARTIAL if _UNSEEN in lines else _WHOLE}{_hashed(lines)}{_STATE}{_hashed(state)}"


def state_digest(thing: Any) -> str:
    """A digest that changes when the thing changes, or anything that it holds or refers to."""
    return _hashed(_Walk(with_state=True).everything(thing))


def functions_in(thing: Any) -> list[FunctionType]:
    """The user's functions that the thing holds or refers to."""
    walk = _Walk(with_state=True)
    walk.everything(thing)
    return walk.functions()


def readable_source(thing: Any) -> str:
    """The source of the user's functions that the thing holds or refers to, where Python still has it."""
    parts = []
    for function in functions_in(thing):
        if _sources[function][1][0] != _behaviour(function.__code__):  # else its file is gone or has been edited
            parts.append(f"# {function.__qualname__}\n{textwrap.dedent(inspect.getsource(function.__code__))}")
    return "\n\n".join(dict.fromkeys(parts))


def frozen_law(thing: Any) -> tuple[str, tuple[Any, ...], dict[str, Any]] | None:
    """The name and the parameters of a frozen scipy.stats distribution, such as `stats.t(3)`."""
    if not (type(thing).__module__.startswith("scipy.stats") and hasattr(thing, "dist")):
        return None
    is_scipys = type(thing.dist) is type(getattr(sys.modules["scipy.stats"], thing.dist.name, None))
    return (thing.dist.name, thing.args, thing.kwds) if is_scipys else None


def _hashed(lines: list[str]) -> str:
    return hashlib.sha256("\n".join(lines).encode(errors="replace")).hexdigest()[:12]


def _hash_of_values(array: np.ndarray) -> str:
    """The hash of `array.tobytes()`, without a copy of the whole array."""
    digest, rows = hashlib.sha256(), np.atleast_1d(array)
    step = max(_MANY_VALUES * len(rows) // max(rows.size, 1), 1)
    for start in range(0, len(rows), step):
        digest.update(rows[start : start + step].tobytes())
    return digest.hexdigest()


def _state_of(thing: Any) -> Any:
    """The object's state: the values from which a copy of it would be made."""
    if thing is global_generators.numpys() or thing is global_generators.pythons():
        return None  # they are seeded before every call
    if isinstance(thing, RFunction):
        return None
    if isinstance(thing, FunctionType):
        return vars(thing)
    if isinstance(thing, PurePath):
        return thing.as_posix()
    if law := frozen_law(thing):
        return law, thing.random_state
    if hasattr(thing, "iloc"):  # pandas can store equal tables in different ways
        if hasattr(thing, "columns") and thing.size > _MANY_VALUES:  # `to_numpy` would copy it
            return [thing.columns.to_numpy(), thing.index.to_numpy(), *(own.to_numpy() for _, own in thing.items())]
        return [thing.to_numpy(), *(axis.to_numpy() for axis in thing.axes), str(thing.dtypes)]
    if isinstance(thing, MappingProxyType):
        return dict(thing)
    with suppress(Exception):  # a lock or an open file has nothing to compare
        reduced = thing.__reduce_ex__(4)
        return reduced if isinstance(reduced, str) else [list(p) if isinstance(p, Iterator) else p for p in reduced[1:]]
    return None


def is_edit(stored: str, now: str, is_old: bool = False) -> bool:
    """Whether two fingerprints show an edit.

    Fingerprints of formats 1 and 2 have no digest of the state. `is_old` means that `stored` is of format 1, which also
    covered the things that are now `_UNSEEN`. If the code has such things, a difference does not prove an edit.
    """
    if _STATE in stored and _STATE in now:
        return stored.partition(_STATE)[2] != now.partition(_STATE)[2]
    stored, now = stored.partition(_STATE)[0], now.partition(_STATE)[0]
    return stored != now and not (is_old and stored.startswith(_WHOLE) and now.startswith(_PARTIAL))


def names_in(code: CodeType) -> set[str]:
    """The names of the global variables and attributes that the code uses."""
    return {name for inner in _nested(code) for name in inner.co_names}


def imports_of(function: FunctionType) -> Iterator[str]:
    """The modules that the function may import. A `_Walk` must already have visited the function."""
    package = function.__globals__.get("__package__") or ""
    yield from imports_in(_sources[function][1][0], package)  # this sees import_module("name") too
    for code in _nested(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield from imported_from("." * level.argval + step.argval, names.argval or (), package)


def _without_layout(source: bytes) -> str:
    with suppress(SyntaxError, ValueError):
        return ast.unparse(ast.parse(source))
    return repr(source)


class _CircleOfSetsError(Exception):
    """An item of a set refers back to that set."""


class _Walk:
    """Visits a thing and all that it refers to, and yields a line of text for each."""

    def __init__(self, with_state: bool = False, sets: tuple[int, ...] | None = ()) -> None:
        """`sets` has the ids of the sets that it is inside of. With None, it walks through sets as through lists."""
        self._with_state, self._sets = with_state, sets
        self._seen: dict[int, Any] = {}
        #: The ids of the containers that it is inside of, since it last entered an object.
        self._open: set[int] = set()
        #: Once containers have led in a circle, each further one is visited only once. Doing that from the start would
        #: change the digests that stores hold.
        self._has_circles = False
        #: The objects that it has visited without describing their state.
        self.objects: list[Any] = []
        self.array_values = 0

    def everything(self, thing: Any) -> list[str]:
        lines = list(self.describe(thing, set()))
        for held in self.objects:  # the list grows meanwhile
            lines += self.describe(_state_of(held), set())
        return lines

    def functions(self) -> list[FunctionType]:
        return [held for held in self.objects if isinstance(held, FunctionType)]

    def describe(self, thing: Any, names: set[str], is_target: bool = False) -> Iterator[str]:
        """Describe a thing.

        `names` are the names in the code that refers to it, which show what is used of a module.
        """
        if isinstance(thing, bool | int | float | complex | str | bytes | range | np.generic | None):
            yield repr(thing)
        elif isinstance(thing, np.ndarray):
            yield from self._array(thing)
        elif isinstance(thing, set | frozenset):
            yield from self._set(thing)
        elif isinstance(thing, list | tuple | dict):
            yield from self._container(thing, names)
        elif isinstance(thing, ModuleType):
            yield thing.__name__
            if is_users_file(getattr(thing, "__file__", None) or __file__):
                for name in sorted(names & vars(thing).keys()):
                    yield from self.describe(vars(thing)[name], names - {name})
        elif id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            outer, self._open = self._open, set()
            yield from self._object(thing, is_target)
            self._open = outer

    def _set(self, items: set[Any] | frozenset[Any]) -> Iterator[str]:
        """Each item gets a walk of its own, so that their order does not matter."""
        if not self._with_state:
            yield repr(sorted(map(repr, items)))
        elif self._sets is None:
            for item in items:
                yield from self.describe(item, set())
        elif id(items) in self._sets:
            raise _CircleOfSetsError
        else:
            try:
                yield repr(sorted(_hashed(_Walk(True, (*self._sets, id(items))).everything(item)) for item in items))
            except _CircleOfSetsError:
                if self._sets:
                    raise
                yield _hashed(sorted(_Walk(True, sets=None).everything(items)))

    def _array(self, array: np.ndarray) -> Iterator[str]:
        self.array_values += array.size
        if not self._with_state:
            yield hashlib.sha256(repr(array.tolist()).encode()).hexdigest()
        elif array.dtype.hasobject or np.ma.isMaskedArray(array):
            yield from self.describe(array.tolist(), set())
        else:
            yield f"{array.dtype} {array.shape} {_hash_of_values(array)}"

    def _container(self, container: list[Any] | tuple[Any, ...] | dict[Any, Any], names: set[str]) -> Iterator[str]:
        self._has_circles |= id(container) in self._open
        if self._has_circles:
            if id(container) in self._open or id(container) in self._seen:
                return
            self._seen[id(container)] = container
        if self._with_state:
            yield f"{type(container).__name__} of {len(container)}"
        self._open.add(id(container))
        for item in container.items() if isinstance(container, dict) else container:
            if item is not container:
                yield from self.describe(item, names)
        self._open.remove(id(container))

    def _object(self, thing: Any, is_target: bool) -> Iterator[str]:
        # numba, functools, methods and properties wrap the function that matters.
        wrapped = [getattr(thing, name, None) for name in ("py_func", "__wrapped__", "__func__", "fget")]
        wrapped = [] if isinstance(thing, type) else list(filter(callable, wrapped))
        for inner in wrapped:
            yield from self.describe(inner, set(), is_target)
        if isinstance(thing, FunctionType):
            if is_target or is_users_file(thing.__code__.co_filename):
                self.objects.append(thing)
                yield from self._function(thing)
            else:
                yield thing.__qualname__
                if self._with_state and thing.__closure__:  # a library made it from the user's values
                    yield from self.describe(inspect.getclosurevars(thing).nonlocals, set())
        elif isinstance(thing, functools.partial):
            yield from self.describe([thing.func, thing.args, thing.keywords], set())
        elif isinstance(thing, RFunction):
            self.objects.append(thing)
            yield thing.code
        elif inspect.ismethod(thing):
            yield from self.describe(thing.__self__, set())
        elif isinstance(thing, type):
            yield thing.__name__
            for ancestor in filter(_is_users_class, thing.__mro__):
                yield from self.describe(_own_members(ancestor), set())
        else:
            self.objects += [] if wrapped else [thing]
            yield from self.describe(type(thing), set())
            yield _UNSEEN

    def _function(self, function: FunctionType) -> Iterator[str]:
        if _sources.get(function, (None,))[0] is not function.__code__:
            steps = (step.opname for code in _nested(function.__code__) for step in dis.get_instructions(code))
            texts = [_source(function), _UNSEEN] if "IMPORT_NAME" in steps else [_source(function)]
            _sources[function] = function.__code__, texts
        yield from _sources[function][1]
        names = names_in(function.__code__)
        used = {name: function.__globals__[name] for name in sorted(names) if name in function.__globals__}
        closure = inspect.getclosurevars(function).nonlocals
        yield from self.describe([used, closure, function.__defaults__, function.__kwdefaults__], names)


def _behaviour(code: CodeType) -> str:
    constants = [[c for c in inner.co_consts if not isinstance(c, CodeType)] for inner in _nested(code)]
    ordered = [[sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in own] for own in constants]
    return repr([ordered, [(inner.co_code, inner.co_names) for inner in _nested(code)]])


def _source(function: FunctionType) -> str:
    """The function's source, because that is the same in every version of Python, unlike the bytecode.

    The bytecode is used if the source is missing or does not match the code that will run.
    """
    code = function.__code__
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(code)))
        on_disk = compile("".join(inspect.findsource(code)[0]), code.co_filename, "exec", dont_inherit=True)
    except (OSError, SyntaxError, tokenize.TokenError):  # typed at a prompt, or a lambda inside a longer expression
        return _behaviour(code)
    same_place = (inner for inner in _nested(on_disk) if inner.co_firstlineno == code.co_firstlineno)
    if _behaviour(code) not in map(_behaviour, same_place):  # the file was edited after it was imported
        return _behaviour(code)
    if function.__name__ == "<lambda>":  # the rest of its line is not the method
        return repr([ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Lambda)])
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    return ast.unparse(tree)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _own_members(kind: type) -> dict[str, Any]:
    members = {name: own for name, own in vars(kind).items() if not name.startswith("__") or _is_written(own)}
    return dict(sorted(members.items()))


def _is_written(member: Any) -> bool:
    """Whether a class member is a function of the user's, not one that `dataclass` generated."""
    return (
        isinstance(member, FunctionType)
        and member.__code__.co_qualname == member.__qualname__
        and is_users_file(member.__code__.co_filename)
    )


def _is_users_class(kind: type) -> bool:
    return kind.__module__.startswith(("__main__", "covsim_user_")) or any(map(_is_written, vars(kind).values()))
