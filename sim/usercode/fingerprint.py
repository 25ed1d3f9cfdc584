"""A digest of a user's source code.

Whether code still gives the stored results is checked by running it: see `sim.execution.preflight.resume_check`. A few
replicates can miss a branch that is rarely taken, so this says when that check must be thorough.

It covers a function's source and, recursively, the user's functions, classes and constants that it refers
to; not comments, docstrings, layout or the rest of the file.
"""

import ast
import dis
import functools
import hashlib
import inspect
import textwrap
import tokenize
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sim.r.function import RFunction
from sim.usercode.finder import is_users_file

#: Stands for what the digest does not look into: the state of an object, or a file imported inside a function.
_UNSEEN = "\0"
_WHOLE, _PARTIAL = "source ", "code "

#: Every scenario of a sweep asks again.
_sources: WeakKeyDictionary[FunctionType, tuple[CodeType, str]] = WeakKeyDictionary()


def fingerprint(thing: Any) -> str:
    lines = list(_describe(thing, set(), set(), is_target=True))
    digest = hashlib.sha256("\n".join(lines).encode(errors="replace")).hexdigest()[:12]
    return (_PARTIAL if _UNSEEN in lines else _WHOLE) + digest


def is_edit(stored: str, now: str, is_old: bool) -> bool:
    """Whether two digests show an edit. An old one took in what is now unseen, so that case shows nothing."""
    return stored != now and not (is_old and stored.startswith(_WHOLE) and now.startswith(_PARTIAL))


def _describe(thing: Any, names: set[str], seen: set[int], is_target: bool = False) -> Iterator[str]:
    """`names` are those that the referring code mentions, which tells what it uses of a module."""
    if isinstance(thing, bool | int | float | complex | str | bytes | range | np.generic | None):
        yield repr(thing)
    elif isinstance(thing, np.ndarray):
        yield hashlib.sha256(repr(thing.tolist()).encode()).hexdigest()
    elif isinstance(thing, set | frozenset):
        yield repr(sorted(map(repr, thing)))
    elif isinstance(thing, list | tuple | dict):
        for item in thing.items() if isinstance(thing, dict) else thing:
            if item is not thing:
                yield from _describe(item, names, seen)
    elif isinstance(thing, ModuleType):
        yield thing.__name__
        if is_users_file(getattr(thing, "__file__", None) or __file__):
            for name in sorted(names & vars(thing).keys()):
                yield from _describe(vars(thing)[name], names - {name}, seen)
    elif id(thing) not in seen:
        seen.add(id(thing))
        yield from _describe_object(thing, seen, is_target)


def _describe_object(thing: Any, seen: set[int], is_target: bool) -> Iterator[str]:
    # numba, functools, methods and properties wrap the function that matters.
    for wrapper in ("py_func", "__wrapped__", "__func__", "fget"):
        if not isinstance(thing, type) and callable(getattr(thing, wrapper, None)):
            yield from _describe(getattr(thing, wrapper), set(), seen, is_target)
    if isinstance(thing, FunctionType):
        if is_target or is_users_file(thing.__code__.co_filename):
            yield from _describe_function(thing, seen)
        else:
            yield thing.__qualname__
    elif isinstance(thing, functools.partial):
        yield from _describe([thing.func, thing.args, thing.keywords], set(), seen)
    elif isinstance(thing, RFunction):
        yield thing.code
    elif inspect.ismethod(thing):
        yield from _describe(thing.__self__, set(), seen)
    elif isinstance(thing, type):
        yield thing.__name__
        for ancestor in thing.__mro__:
            if _is_users_class(ancestor):
                members = {k: v for k, v in vars(ancestor).items() if not k.startswith("__") or _is_written(v)}
                yield from _describe(dict(sorted(members.items())), set(), seen)
    else:
        yield from _describe(type(thing), set(), seen)
        yield _UNSEEN


def _describe_function(function: FunctionType, seen: set[int]) -> Iterator[str]:
    if _sources.get(function, (None,))[0] is not function.__code__:
        _sources[function] = function.__code__, _source(function)
    yield _sources[function][1]
    if any(step.opname == "IMPORT_NAME" for code in _nested(function.__code__) for step in dis.get_instructions(code)):
        yield _UNSEEN
    names = {name for code in _nested(function.__code__) for name in code.co_names}
    used = {name: function.__globals__[name] for name in sorted(names) if name in function.__globals__}
    closure = inspect.getclosurevars(function).nonlocals
    yield from _describe([used, closure, function.__defaults__, function.__kwdefaults__], names, seen)


def _behaviour(code: CodeType) -> str:
    constants = [[c for c in inner.co_consts if not isinstance(c, CodeType)] for inner in _nested(code)]
    ordered = [[sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in own] for own in constants]
    return repr([ordered, [(inner.co_code, inner.co_names) for inner in _nested(code)]])


def _source(function: FunctionType) -> str:
    """The source, which unlike bytecode is the same in every Python, provided it is what will run."""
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


def _is_written(member: Any) -> bool:
    """Whether a class member is a function of the user's, not one that `dataclass` generated."""
    return (
        isinstance(member, FunctionType)
        and member.__code__.co_qualname == member.__qualname__
        and is_users_file(member.__code__.co_filename)
    )


def _is_users_class(kind: type) -> bool:
    return kind.__module__.startswith(("__main__", "covsim_user_")) or any(map(_is_written, vars(kind).values()))
