"""An R function as a Python callable. It is sent to the workers together with its source."""

import inspect
import keyword
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Protocol, Self

import numpy as np

from sim.r import session, wire
from sim.r.results import in_python
from sim.r.session import Answer, RWarning, Session
from sim.r.values import KEPT, RValue

#: The head of .Random.seed for R's default generators, with a Mersenne Twister that is due to refill its 624 words.
_DEFAULT_GENERATORS, _WORDS = np.array([10403, 624], np.int32), 624

_lock = threading.Lock()
#: Each file has an R process of its own, so that what it sources or attaches cannot reach another's functions.
_sessions: dict[tuple["SourceFiles", str], Session] = {}


class SourceFiles(Protocol):
    def r_source(self, file: str, folders: Sequence[str]) -> tuple[str, str] | None:
        """The path and the text of a file that R code sources, from the first of the folders that has it."""

    def r_folder(self, path: str) -> str:
        """The folder in which the top level of a file runs."""

    def r_listing(self, folder: str, call: str, found: Sequence[str]) -> list[str] | None:
        """The files that this call has listed when the study was saved. None means those that it has `found` now."""

    def r_enters(self, path: str, folder: str) -> bool:
        """Note a call of `setwd`, and return whether it leads to a folder with saved files."""

    def r_profile(self) -> str | None:
        """The folder of the project's .Rprofile. It is "" if there is none, and None if that was never recorded."""


@dataclass(frozen=True, eq=False)
class RFunction:
    files: SourceFiles
    source: str
    path: str
    name: str
    #: Its arguments, each with its default if that is a constant, None if it is anything else, or `Parameter.empty`.
    formals: tuple[tuple[str, Any], ...]
    #: The function and the user's other objects that it uses, without comments. The digest is made from this.
    code: str
    #: The name of this function's copy of the file's variables. A design shares its copy with its truth.
    token: str
    #: The versions of R and of the packages that it loads.
    packages: dict[str, str]
    #: Whether its first argument is the sample, whatever its name.
    is_method: bool = True
    #: What a call gives: a "result" as a study reads it, a "value" as an `RValue`, or an `RValue` that serves as
    #: "both". A value that is "kept" stays in R, as the sample of the calls that follow.
    returns: Literal["result", "value", "both", "kept"] = "result"
    #: Whether to ignore a call of `RNGkind` at the top of its file.
    has_default_generators: bool = False

    @classmethod
    def of(cls, files: SourceFiles, path: str, source: str, name: str, token: str) -> Self:
        function = cls(files, source, path, name, (), "", token, {})
        with closing(Session(function.answer)) as own:
            names, required, constants, code, packages = function._load(own)
        defaults = list(map(_default, constants))
        formals = [(n, inspect.Parameter.empty if n in required else d) for n, d in zip(names, defaults, strict=True)]
        return replace(function, formals=tuple(formals), code="\n".join(code), packages=packages)

    def _load(self, own: Session) -> tuple[Any, ...]:
        folder = self.files.r_folder(self.path)
        request = ("load", self.token, self.source, folder, self.name, self.has_default_generators)
        own.send([wire.list_of(request)])
        *found, packages, versions = own.read().value_or_error()
        own.loaded.add((self.token, self.name))
        return *found, dict(zip(packages, versions, strict=True))

    def answer(self, question: str, folder: str, *words: str) -> Any:
        """Answer a question of channel.R. `folder` is R's working folder."""
        if question == "source":
            found = self.files.r_source(words[0], [folder, str(Path(self.path).parent)])
            return None if found is None else found[1]
        if question == "list":
            return self.files.r_listing(folder, words[0], words[1:])
        if question == "has saved files":
            return self.files.r_enters(words[0], folder)
        return self.files.r_profile()

    @property
    def file(self) -> tuple[SourceFiles, str]:
        """Functions with the same file share an R process."""
        return self.files, self.path

    @property
    def __signature__(self) -> inspect.Signature:
        """It always takes `rng`, to seed R. Names that Python does not allow, such as conf.level, go in `**_others`."""
        kinds, others = inspect.Parameter, self.formals[self.is_method :]
        if self.is_method and not self.formals:
            return inspect.Signature()
        usable = {name: default for name, default in others if name.isidentifier() and not keyword.iskeyword(name)}
        parameters = [kinds("_sample", kinds.POSITIONAL_OR_KEYWORD)] if self.is_method else []
        for name, default in (usable | {"rng": kinds.empty}).items():
            parameters.append(kinds(name, kinds.KEYWORD_ONLY, default=default))
        if len(usable) < len(others):
            parameters.append(kinds("_others", kinds.VAR_KEYWORD))
        return inspect.Signature(parameters)

    def __call__(self, /, *_sample: Any, rng: np.random.Generator, **arguments: Any) -> Any:
        request = self.requests(arguments)(rng, *(wire.Encoded.of(wire.as_sample(own)) for own in _sample[:1]))
        with _lock:
            own = self.ready_session()
            if own is None:
                with session.host.loading():
                    own = _sessions.get(self.file)
                    own = _sessions[self.file] = own if own is not None and own.is_alive else Session(self.answer)
                    session.host.on_packages(self.packages, self._load(own)[-1])
            own.send([request])
            answer = own.read()
            own.note_size()
        return self.returned(answer)

    def ready_session(self) -> Session | None:
        """The R process of its file, if that is running and has loaded this function."""
        own = _sessions.get(self.file)
        return own if own is not None and (self.token, self.name) in own.loaded and own.is_alive else None

    def requests(self, arguments: Mapping[str, Any]) -> Callable[..., wire.Encoded]:
        """A function that makes the request for one call, from a generator and, for a method, the sample."""
        if not self.is_method and "sample" in arguments:
            arguments = {**arguments, "sample": wire.as_sample(arguments["sample"])}
        # Only the seed's words and the sample differ between calls, so all else is encoded here.
        seed = wire.Integers(np.concatenate((_DEFAULT_GENERATORS, np.zeros(_WORDS, np.int32))))
        fields = b"".join(map(wire.Encoded.of, ("call", self.token, self.name, self.returns, seed)))
        head = wire.list_ends(6)[0] + fields[: -4 * _WORDS]
        names = [".sample", *arguments] if self.is_method else list(arguments)
        opening, closing = wire.list_ends(len(names), names)
        tail = b"".join(map(wire.Encoded.of, arguments.values())) + closing

        def request(rng: np.random.Generator, *sample: wire.Encoded) -> wire.Encoded:
            words = rng.bit_generator.random_raw(_WORDS // 2).tobytes()
            return wire.Encoded(b"".join((head, words, opening, *sample, tail)))

        return request

    def returned(self, answer: Answer) -> Any:
        """The value of a call. Its warnings are given again in Python, and its error is raised."""
        session.host.add_cpu(answer.cpu_seconds)
        for message in answer.warnings:
            warnings.warn(message, RWarning, stacklevel=3)
        value = answer.value_or_error()
        if self.returns == "kept":
            return KEPT
        return in_python(value) if self.returns == "result" else RValue(*value)


def _default(constant: Any) -> float | RValue | None:
    if constant is None:
        return None
    value = RValue(*constant)
    number = value.in_python(as_array=False)
    return float(number) if isinstance(number, np.number) else value


def end_sessions() -> None:
    """End all R processes, so that their state cannot reach later calls."""
    with _lock:
        while _sessions:
            _sessions.popitem()[1].close()


def has_any_grown() -> bool:
    """Whether some R process holds much more memory than after its first call, as one that leaks does."""
    return any(own.has_grown for own in _sessions.values())
