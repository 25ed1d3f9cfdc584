"""Small pieces of text that several messages share."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from estimators.errors import InputError


def unknown(kind: str, name: Any, choices: Iterable[Any]) -> InputError:
    """The error for a name that is not among the choices. It suggests the most similar choice."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(name), names, n=1, cutoff=0.7)
    hint = f" Did you mean {close[0]}?" if close else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(names) or '(none)'}")


def describe_error(error: BaseException) -> str:
    """One line for an exception."""
    first_line = next(iter(str(error).strip().splitlines()), "")
    return f"{type(error).__name__}: {first_line}"[:300].rstrip(": ")


def kind_of(message: str) -> str:
    """The message with its numbers replaced by #, so that messages that differ only in numbers can be grouped."""
    return re.sub(r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?", "#", message)


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def duration(seconds: float | None) -> str:
    if seconds is None or not math.isfinite(seconds):
        return "unknown"
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 100 else f"{minutes // 60} h {minutes % 60:02d} min"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def scenario_name(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={label}" for key, label in labels.items())


def slow_call_line(call: Mapping[str, Any]) -> str:
    usual = f". A replicate usually takes {call['usual']:.2g} s" if call["usual"] else ""
    return (
        f"Slow: method {call['method']} has been on replicate {call['replicate']} of {scenario_name(call['scenario'])} "
        f"for {duration(call['seconds'])} on {call['node']}{usual}. If it hangs, set a time limit, such as "
        "replicate_timeout=60s"
    )


def names_in(text: str) -> list[str]:
    """The names in a list that was typed with commas."""
    return [part.strip() for part in text.split(",") if part.strip()]


def some_names(names: Iterable[str], most: int = 16) -> str:
    listed = list(names)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")


def some_numbers(values: Iterable[float], most: int = 10) -> str:
    listed = [f"{value:g}" for value in values]
    return ", ".join(listed[:most]) + (", …" if len(listed) > most else "")
