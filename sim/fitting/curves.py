"""Which curves a Cox fit shows. They are for realistic covariates, and not only the baseline at covariates 0."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.cox import IntervalData
from estimators.errors import InputError
from sim.reading import cells
from sim.reading.covariates import Covariate
from sim.wording import unknown

_MOST_CURVES = 6


def profiles(data: Any, terms: Sequence[Covariate], asked: Any) -> tuple[dict[str, Floats], str]:
    """The covariates of each curve by its label, and a note on the values that all curves share.

    Unless the user `asked` for certain curves, there is one for each observed combination of the categorical and binary
    covariates. Only as many of those vary as keep the figure readable. Any other numeric covariate is set to its mean,
    and any other categorical or binary one to its most common value.
    """
    if not isinstance(data, IntervalData) or not data.names:
        if asked:
            raise InputError("curves at given covariates need a Cox model with covariates")
        return {}, ""
    terms = terms or [Covariate(name, data.covariates[:, [j]]) for j, name in enumerate(data.names)]
    columns = np.split(data.covariates, np.cumsum([len(term.names) for term in terms])[:-1], axis=1)
    seen = {term.name: values for term, values in zip(terms, columns, strict=True)}
    discrete = [term for term in terms if term.levels or np.unique(seen[term.name]).size == 2]
    if asked:
        settings = [_parsed(one, terms) for one in ([asked] if isinstance(asked, str | Mapping) else asked)]
    else:
        varied: list[Covariate] = []
        for term in discrete:
            if not varied or len(_combinations([*varied, term], seen)) <= _MOST_CURVES:
                varied.append(term)
        settings = _combinations(varied, seen) if varied else [{}]
    usual = {}
    for term in terms:
        usual[term.name] = np.average(seen[term.name], axis=0, weights=data.weights)
        if term in discrete:
            rows, which = np.unique(seen[term.name], axis=0, return_inverse=True)
            usual[term.name] = rows[np.bincount(which.ravel(), data.weights).argmax()]
    found = {_label(terms, own or usual): np.concatenate(list((usual | own).values())) for own in settings}
    shared = {name: value for name, value in usual.items() if any(own and name not in own for own in settings)}
    return found, f"Unless a curve's label gives another value, {_label(terms, shared)}." if shared else ""


def _combinations(terms: Sequence[Covariate], seen: dict[str, Floats]) -> list[dict[str, Floats]]:
    rows = np.unique(np.hstack([seen[term.name] for term in terms])[:, ::-1], axis=0)[:, ::-1]
    splits = np.cumsum([len(term.names) for term in terms])[:-1]
    return [{term.name: part for term, part in zip(terms, np.split(row, splits), strict=True)} for row in rows]


def _parsed(setting: str | Mapping[str, Any], terms: Sequence[Covariate]) -> dict[str, Floats]:
    """Parse a curve's covariates from text such as "dose=2,group=treated", or from a dict."""
    pairs = [part.partition("=")[::2] for part in setting.split(",")] if isinstance(setting, str) else setting.items()
    by_name, found = {cells.normalised(term.name): term for term in terms}, {}
    for name, value in pairs:
        term, text = by_name.get(cells.normalised(name)), cells.normalised(str(value))
        if term is None:
            raise unknown("covariate of a curve:", name, [term.name for term in terms])
        levels, number = [cells.normalised(level) for level in term.levels], cells.number(text, ".")
        number = cells.FLAGS.get(text) if number is None else number
        if levels and text not in levels:
            raise unknown(f"level of {term.name}:", value, term.levels)
        if not levels and (number is None or not np.isfinite(number)):
            raise InputError(f"a curve needs a number for {term.name}, as in {term.name}=1, not {value!r}")
        found[term.name] = np.eye(len(levels))[levels.index(text), 1:] if levels else np.array([number])
    return found


def _label(terms: Sequence[Covariate], values: dict[str, Floats]) -> str:
    def shown(term: Covariate, value: Floats) -> str:
        return term.levels[int(value.argmax()) + 1 if value.any() else 0] if term.levels else f"{value[0]:.6g}"

    return ", ".join(f"{term.name}={shown(term, values[term.name])}" for term in terms if term.name in values)
