"""Readings in words: in full before a run, and as short notes under the numbers."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from statistics import NormalDist

from sim.studies import readings
from sim.studies.protocol import DECISION
from sim.studies.readings import ResultReading
from sim.wording import printable, some_names

_PARTS_IN_WORDS = {"pvalue": "p-value", DECISION: "rejection"}
#: For these, the reader should know which other values the method returned.
FROM_SE = (readings.NORMAL_INTERVAL, readings.T_INTERVAL, readings.WALD_TEST, readings.WALD_TEST_OF_ZERO)
_WIDEST_LABEL = 20


def explained(made: str, reading: ResultReading, levels: Collection[float]) -> str:
    """One sentence on something that covsim did. `levels` are the study's confidence levels."""
    sources = dict(reading.sources)
    se = sources.get("se", "").strip("`")
    if made == readings.NORMAL_INTERVAL:
        z = f"{NormalDist().inv_cdf((1 + min(levels)) / 2):.3g}" if len(levels) == 1 else "z"
        return f"The interval was made by covsim: estimate ± {z} × {se} (Wald; normal, because there is no df)."
    if made == readings.T_INTERVAL:
        return f"The interval was made by covsim: estimate ± t × {se} (Wald; Student's t with the method's df)."
    law = "Student's t" if "df" in sources else "normal"
    names = ", ".join(returned_names(reading.without_unused()))
    return {
        readings.WALD_TEST: f"The test was made by covsim from estimate and {se} (Wald; two-sided; {law}).",
        readings.WALD_TEST_OF_ZERO: (
            f"The test was made by covsim from estimate and {se} (Wald; two-sided; {law}). It is a test against 0, "
            "because null_value is not set."
        ),
        readings.TEST_FROM_LIMITS: "The test was made by covsim: it rejects if the method's limits exclude null_value.",
        readings.NO_TEST_AT_ALPHA: "Its limits give no test, because their level is not 1 − alpha.",
        readings.UNKNOWN_LEVEL: "The test is the method's own reject, at a level that it chose: alpha is not set.",
        readings.UNNAMED_VALUES: f"Its values have no names, so they are read as ({', '.join(sources)}).",
        readings.UNREAD_NAMES: f"covsim read its values ({names}) by position, as ({', '.join(sources)}).",
        readings.UNMATCHED_LABELS: "The truth has no labels, so its values are matched to the grid by position.",
        readings.UNRECORDED: (
            "An earlier covsim did not record how it read the result. Where the method gave no limits or no p-value, "
            "covsim made the Wald interval or the Wald test against 0 from se."
        ),
    }[made]


def how_to_declare(names: Sequence[str]) -> str:
    listed = ", ".join(names)
    return f"If {listed} are results of several methods, add _returns_: [{listed}] to this method's config"


def returned_names(reading: ResultReading) -> list[str]:
    """All the names in the result."""
    used = (name for _, source in reading.sources for name in re.findall("`([^`]*)`", source))
    return list(dict.fromkeys([*used, *reading.unused]))


def estimands_of(reading: ResultReading) -> str:
    """The estimands that were read like this. It is empty for the main one, and for all the named ones."""
    return reading.prefix.rstrip("_") or some_names(reading.estimands)


def reading_lines(
    truths: Sequence[str], by_method: Mapping[str, Iterable[ResultReading]], levels: Collection[float]
) -> list[str]:
    """A few lines on the truth and on each method. Methods that were read alike share their lines."""
    methods_by_lines: dict[tuple[str, ...], list[str]] = {}
    for method, own in by_method.items():
        if lines := tuple(_lines_of_method(own, levels)):
            methods_by_lines.setdefault(lines, []).append(method)
    sections = [("truth", tuple(truths))] if truths else []
    sections += [(some_names(methods), lines) for lines, methods in methods_by_lines.items()]
    width = min(max((len(label) for label, _ in sections), default=0), _WIDEST_LABEL)
    found = []
    for label, lines in sections:
        if len(label) > width:
            found.append(label)
            label = ""
        found.append(f"{label:{width}}  {lines[0]}")
        found += (f"{'':{width}}  {line}" for line in lines[1:])
    return [printable(line) for line in found]


def _lines_of_method(given: Iterable[ResultReading], levels: Collection[float]) -> Iterator[str]:
    distinct: dict[ResultReading, ResultReading] = {}
    for reading in given:
        key = reading.without_unused()
        distinct[key] = distinct.get(key, key).with_unused_of(reading)
    seen: set[str] = set()
    for reading in distinct.values():
        if readings.UNRECORDED in reading.made:
            continue
        estimands = estimands_of(reading)
        opening = "or " if estimands in seen else ""
        seen.add(estimands)
        if estimands:
            opening += f"for {estimands}: "
        sources = ", ".join(f"{_PARTS_IN_WORDS.get(part, part)} from {source}" for part, source in reading.sources)
        yield opening + (sources or "nothing is named estimate, lower, upper, pvalue or reject")
        yield from _further_lines(reading, levels)


def _further_lines(reading: ResultReading, levels: Collection[float]) -> Iterator[str]:
    # Tables show the test against 0 only on request, and they explain it then.
    shown = [made for made in reading.made if made != readings.WALD_TEST_OF_ZERO]
    for made in shown:
        yield explained(made, reading, levels)
    if reading.unused and set(shown) & set(FROM_SE):
        yield f"Not used for it: {some_names(sorted(reading.unused))}"
    elif reading.stored:
        yield f"Stored as outputs: {some_names(reading.stored)}"
    if reading.left_out:
        yield f"Not stored: {some_names(reading.left_out)}"
    if reading.inner_results:
        yield f"{how_to_declare(reading.inner_results)}."
