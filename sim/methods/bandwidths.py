"""Bandwidth rules, as the config key `bandwidth` gives them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from estimators.common import checks
from estimators.common.types import Floats, Support
from estimators.errors import InputError
from estimators.smoothing import power_bandwidth
from sim.config.schema import structured
from sim.wording import unknown


@dataclass
class Power:
    """h = scale · (b − a) · n^(−exponent)."""

    scale: float = 1.0
    exponent: float = 0.2

    def __post_init__(self) -> None:
        checks.positive(self.scale, "bandwidth.scale")
        if not 0 <= self.exponent <= 1:
            raise InputError(f"bandwidth.exponent must be from 0 to 1 (0.2 gives n^(−1/5)), not {self.exponent}")

    def __call__(self, n: int, support: Support, last_time: float) -> float:
        return self.scale * power_bandwidth(n, support, last_time, self.exponent)


_parsed: dict[str, Any] = {}


def bandwidth_rule(config: Any, rules: Mapping[str, type], grid: Floats) -> Any:
    """A number, a list with one per grid point, or an instance of one of `rules`; the first is the default."""
    if isinstance(config, str):
        config = {"rule": config}
    if config is not None and not isinstance(config, dict):
        if isinstance(config, bool):
            raise InputError(f"bandwidth must be a positive number or a rule, not {config}")
        return checks.bandwidths(config, grid.size)
    key = repr((config, rules))  # parsing takes longer than some methods do
    if key not in _parsed:
        options = dict(config or {})
        name = options.pop("rule", next(iter(rules)))
        if not isinstance(name, str) or name not in rules:
            raise unknown("bandwidth rule", name, rules)
        _parsed[key] = structured(rules[name], options, "bandwidth.")
    return _parsed[key]


def number_or_rule(text: str | None) -> float | str | None:
    """Read a bandwidth that the user typed: a number, the name of a rule, or None if the text is empty."""
    try:
        return float(text) if text else None
    except ValueError:
        return text
