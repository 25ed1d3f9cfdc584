"""Command-line overrides, in Hydra's grammar."""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import QuotedString
from hydra.errors import HydraException

from estimators.errors import InputError
from sim.config.schema import MAX_SCENARIOS, TEXT_KEYS

#: These keys hold paths, names or shell lines. They are taken as typed, because Hydra's grammar would reject or
#: change many such values.
_LINE_KEYS = {"cluster.setup", "cluster.directives", "cluster.worker_directives"}
_CLUSTER_TEXT = (
    "address",
    "scheduler_file",
    "tls_ca_file",
    "tls_cert",
    "tls_key",
    "queue",
    "account",
    "interface",
    "host",
)
_TEXT_KEYS = {"out", *TEXT_KEYS, *_LINE_KEYS, *(f"cluster.{name}" for name in _CLUSTER_TEXT)}


@dataclass(frozen=True)
class Override:
    """One override: key=value, or key=value,value,… if `swept` is set."""

    key: str
    values: list[Any]
    swept: bool = False

    @property
    def value(self) -> Any:
        if self.swept:
            raise InputError(f"{self.key} takes one value; it cannot be swept")
        return self.values[0]


def parse_override(text: str) -> Override:
    key, equals, raw = text.partition("=")
    if key.startswith("~"):
        return Override(key[1:], [None])
    key = key.lstrip("+")  # so that `+typo=1` is checked like any other key
    if not equals or not key:
        raise InputError(f"expected key=value, as in n=500, not {text!r}")
    if (key in _TEXT_KEYS or key.startswith("labels.")) and not _has_syntax(raw) and not _is_list_of_lines(key, raw):
        return Override(key, [raw])
    try:
        if _is_list_of_lines(key, raw):
            return Override(key, [yaml.load(raw, yaml.BaseLoader)])
        parsed = OverridesParser.create().parse_override(f"key={raw}")
        if not parsed.is_sweep_override():
            return Override(key, [parsed.value()])
        values = [_unquoted(value) for value in islice(parsed.sweep_iterator(), MAX_SCENARIOS + 1)]
    except (HydraException, AssertionError, yaml.YAMLError) as error:
        cause = next(iter(str(error).splitlines()), "not a value or a list of values")
        raise InputError(f"cannot read {text!r}: {cause}") from None
    return Override(key, values, swept=True)


def _has_syntax(raw: str) -> bool:
    quoted = len(raw) > 1 and raw[0] == raw[-1] and raw[0] in "'\"" and raw[0] not in raw[1:-1]
    return quoted or raw == "null"


def _is_list_of_lines(key: str, raw: str) -> bool:
    return key in _LINE_KEYS and raw.startswith("[") and raw.endswith("]")


def _unquoted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unquoted(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    return value.text if isinstance(value, QuotedString) else value
