"""An R function as a Python callable, which travels to the workers with its source."""

import inspect
import keyword
import threading
import uuid
import warnings
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from sim.r import session, wire
from sim.r.session import RWarning, Session

#: The head of .Random.seed for R's default generators, with a Mersenne Twister that is due to refill its 624 words.
_DEFAULT_GENERATORS, _WORDS = (10403, 624), 624
_NAMES = {name: name for name in ("estimate", "lower", "upper", "se", "df", "pvalue")} | {"p.value": "pvalue"}

_lock = threading.Lock()
_shared: Session | None = None


@dataclass(frozen=True, eq=False)
class RFunction:
    source: str
    folder: str
    name: str
    #: Its arguments, and whether each has a default.
    formals: tuple[tuple[str, bool], ...]
    #: The function and what it uses of the user's, without comments: what the digest covers.
    code: str
    #: A process that outlives a run must read the file's helpers afresh for the next.
    token: str

    @classmethod
    def of(cls, source: str, path: Path, name: str) -> Self:
        token, folder = uuid.uuid4().hex, str(path.resolve().parent)
        with closing(Session()) as own:
            names, required, code = _value(own.ask("load", token, source, folder, name))
        return cls(source, folder, name, tuple((n, n not in required) for n in names), "\n".join(code), token)

    @property
    def __signature__(self) -> inspect.Signature:
        """It always takes `rng`, to seed R. Names that Python cannot have, as conf.level, pass as further keywords."""
        kinds, (_, *others) = inspect.Parameter, self.formals or [("", False)]
        usable = {name: optional for name, optional in others if name.isidentifier() and not keyword.iskeyword(name)}
        parameters = [kinds("_sample", kinds.POSITIONAL_OR_KEYWORD)] * bool(self.formals)
        for name, optional in (usable | {"rng": False} if self.formals else {}).items():
            parameters.append(kinds(name, kinds.KEYWORD_ONLY, default=None if optional else kinds.empty))
        return inspect.Signature(parameters + [kinds("_others", kinds.VAR_KEYWORD)] * (len(usable) < len(others)))

    def __call__(self, _sample: Any, rng: np.random.Generator, **arguments: Any) -> Any:
        global _shared
        words = rng.bit_generator.random_raw(_WORDS // 2).view(np.int32)
        seed = wire.Integers(np.concatenate((_DEFAULT_GENERATORS, words)))
        with _lock:
            if _shared is None or not _shared.is_alive or self.token not in _shared.loaded:
                with session.host.loading():
                    _shared = _shared if _shared is not None and _shared.is_alive else Session()
                    _value(_shared.ask("load", self.token, self.source, self.folder, self.name))
                    _shared.loaded.add(self.token)
            reply = _shared.ask("call", self.token, seed, wire.as_sample(_sample), arguments)
        session.host.add_cpu(reply[2])
        for message in reply[1]:
            warnings.warn(message, RWarning, stacklevel=2)
        return _in_python(_value(reply))


def _value(reply: tuple[Any, list[str], float]) -> Any:
    if isinstance(reply[0], Exception):
        raise reply[0]
    return reply[0]


def _in_python(described: Any) -> Any:
    """From (names, dimensions, values); a matrix's names are its columns'."""
    if described is None:
        return None
    names, shape, values = described
    if isinstance(values, list):
        parts = [_in_python(value) for value in values]
        return dict(zip((_NAMES.get(name, name) for name in names), parts, strict=True)) if names else tuple(parts)
    values = values.reshape(shape.astype(int), order="F") if shape.size else values
    # c(estimate = coef(fit)) names its element estimate.x.
    parts = [_NAMES.get(name) or _NAMES.get(name.partition(".")[0], name) for name in names]
    if not set(parts) & set(_NAMES.values()):
        return values
    columns = values.T if shape.size else values[:, None]
    return {part: np.concatenate(columns[np.equal(parts, part)]) for part in dict.fromkeys(parts)}
