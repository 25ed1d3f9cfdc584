"""What a design or a method says about itself: the first paragraph of its docstring, or of the R comment above it."""

import inspect
import itertools
import re
from collections.abc import Iterable
from functools import lru_cache, partial
from types import SimpleNamespace
from typing import Any

from sim.r.function import RFunction
from sim.usercode.project import Project

#: A line that starts the documentation of the arguments, or an example.
_SECTION = re.compile(r"(Args|Arguments|Parameters|Returns)(:|$)|[:@](param|return|export|example)|>>>")


def description_of(thing: Any) -> str:
    """The text for a function, a class or an object. It is empty if there is none."""
    if isinstance(thing, RFunction):
        return _in_r(thing)
    if isinstance(thing, partial) and "__doc__" not in vars(thing):
        return description_of(thing.func)
    wrapped = getattr(thing, "__wrapped__", None)
    if wrapped is not None and thing.__doc__ in (wrapped.__doc__, type(thing).__doc__):
        return description_of(wrapped)
    members = (getattr(thing, name, None) for name in ("sample", "__call__"))
    texts = [
        _docstring(thing),
        *(_docstring(own) for own in members if inspect.isfunction(own) or inspect.ismethod(own)),
    ]
    return next(filter(None, texts), "")


def _docstring(thing: Any) -> str:
    text, kind = thing.__doc__, thing if isinstance(thing, type) else type(thing)
    # Without a docstring, a dataclass or a named tuple has its signature there.
    if not isinstance(text, str) or text.startswith(f"{kind.__name__}(") or kind is SimpleNamespace:
        return ""
    return _first_paragraph(text.splitlines())


def _first_paragraph(lines: Iterable[str]) -> str:
    """A line without letters or digits, such as a rule, counts as empty."""
    stripped = (line.strip() if re.search(r"[^\W_]", line) else "" for line in lines)
    started = itertools.dropwhile(lambda line: not line, stripped)
    return " ".join(itertools.takewhile(lambda line: line and not _SECTION.match(line), started))


def _in_r(function: RFunction) -> str:
    """The function may be defined in a file that its own file sources."""
    found = _comment_above(function.name, function.source)
    if found is not None or not isinstance(function.files, Project):
        return found or ""
    sources = (content for path, content in function.files.files.items() if path.lower().endswith(".r"))
    comments = {_comment_above(function.name, source.decode(errors="replace")) for source in sources} - {None}
    return str(comments.pop()) if len(comments) == 1 else ""


@lru_cache(maxsize=256)
def _comment_above(name: str, source: str) -> str | None:
    """The comment above the last assignment to this name at the top level. None if there is no such assignment."""
    lines = inspect.cleandoc(f"\n{source}").splitlines()
    assignment = re.compile(rf"[`'\"]?{re.escape(name)}[`'\"]?\s*(<<?-|=(?!=))")
    places = [k for k, line in enumerate(lines) if assignment.match(line)]
    if not places:
        return None
    above = itertools.takewhile(lambda line: re.match("#(?!!)", line), reversed(lines[: places[-1]]))
    texts = [re.sub(r"^#+'?\s*(@(title|description)\b)?|[-=#]{4,}\s*$", "", line) for line in above]
    return _first_paragraph(reversed(texts))
