"""An R function as a Python callable, which travels to the workers with its source."""

import inspect
import keyword
import threading
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Protocol, Self

import numpy as np

from sim.r import session, wire
from sim.r.results import in_python
from sim.r.session import RWarning, Session
from sim.r.values import RValue

#: The head of .Random.seed for R's default generators, with a Mersenne Twister that is due to refill its 624 words.
_DEFAULT_GENERATORS, _WORDS = (10403, 624), 624

_lock = threading.Lock()
#: Each file has an R process of its own, so that what it sources or attaches cannot reach another's functions.
_sessions: dict[tuple["SourceFiles", str], Session] = {}


class SourceFiles(Protocol):
    def r_source(self, file: str, folders: Sequence[str]) -> tuple[str, str] | None:
        """The path and the text of a file that R code sources, from the first of the folders that has it."""

    def r_folder(self, path: str) -> str:
        """The folder in which the top level of a file runs."""


@dataclass(frozen=True, eq=False)
class RFunction:
    files: SourceFiles
    source: str
    path: str
    name: str
    #: Its arguments, each with its default if that is a number, None if it is anything else, or `Parameter.empty`.
    formals: tuple[tuple[str, Any], ...]
    #: The function and what it uses of the user's, without comments: what the digest covers.
    code: str
    #: Names its copy of the file's variables. A design shares one with its truth, and each run has new ones.
    token: str
    #: The versions of R and of the packages that it loads.
    packages: dict[str, str]
    #: Whether its first argument is the sample, whatever its name.
    is_method: bool = True
    #: A result as a study reads it, an `RValue`, or an `RValue` that can be read as a result too.
    returns: Literal["result", "value", "both"] = "result"

    @classmethod
    def of(cls, files: SourceFiles, path: str, source: str, name: str, token: str) -> Self:
        function = cls(files, source, path, name, (), "", token, {})
        with closing(Session()) as own:
            names, required, numbers, code, packages = function._load(own)
        defaults = [None if np.isnan(number) else number for number in numbers.tolist()]
        formals = [(n, inspect.Parameter.empty if n in required else d) for n, d in zip(names, defaults, strict=True)]
        return replace(function, formals=tuple(formals), code="\n".join(code), packages=packages)

    def _load(self, own: Session) -> tuple[Any, ...]:
        request = ("load", self.token, self.source, self.files.r_folder(self.path), self.name)
        *found, packages, versions = _value(own.ask(*request, source_of=self._source_of))
        own.loaded.add((self.token, self.name))
        return *found, dict(zip(packages, versions, strict=True))

    def _source_of(self, file: str, folder: str) -> str | None:
        found = self.files.r_source(file, [folder, str(Path(self.path).parent)])
        return None if found is None else found[1]

    @property
    def __signature__(self) -> inspect.Signature:
        """It always takes `rng`, to seed R. Names that Python cannot have, as conf.level, pass as further keywords."""
        kinds, others = inspect.Parameter, self.formals[self.is_method :]
        if self.is_method and not self.formals:
            return inspect.Signature()
        usable = {name: default for name, default in others if name.isidentifier() and not keyword.iskeyword(name)}
        parameters = [kinds("_sample", kinds.POSITIONAL_OR_KEYWORD)] * self.is_method
        for name, default in (usable | {"rng": kinds.empty}).items():
            parameters.append(kinds(name, kinds.KEYWORD_ONLY, default=default))
        return inspect.Signature(parameters + [kinds("_others", kinds.VAR_KEYWORD)] * (len(usable) < len(others)))

    def __call__(self, /, *_sample: Any, rng: np.random.Generator, **arguments: Any) -> Any:
        words = rng.bit_generator.random_raw(_WORDS // 2).view(np.int32)
        seed = wire.Integers(np.concatenate((_DEFAULT_GENERATORS, words)))
        sample = {"sample": wire.as_sample(_sample[0])} if self.is_method else {}
        if not self.is_method and "sample" in arguments:
            arguments["sample"] = wire.as_sample(arguments["sample"])
        with _lock:
            own = _sessions.get((self.files, self.path))
            if own is None or not own.is_alive or (self.token, self.name) not in own.loaded:
                with session.host.loading():
                    own = _sessions[self.files, self.path] = own if own is not None and own.is_alive else Session()
                    session.host.on_packages(self.packages, self._load(own)[-1])
            request = ("call", self.token, self.name, seed, sample, arguments, self.returns)
            reply = own.ask(*request, source_of=self._source_of)
            own.note_size()
        session.host.add_cpu(reply[2])
        for message in reply[1]:
            warnings.warn(message, RWarning, stacklevel=2)
        return in_python(_value(reply)) if self.returns == "result" else RValue(*_value(reply))


def end_sessions() -> None:
    """At the end of a run, so that nothing of it reaches the next."""
    with _lock:
        while _sessions:
            _sessions.popitem()[1].close()


def has_any_grown() -> bool:
    """Whether some R process holds much more memory than after its first call, as one that leaks does."""
    return any(own.has_grown for own in _sessions.values())


def _value(reply: tuple[Any, list[str], float]) -> Any:
    if isinstance(reply[0], Exception):
        raise reply[0]
    return reply[0]
