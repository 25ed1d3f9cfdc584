"""The names that tables and figures show for a study's keys, methods and measures."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Self

from estimators.errors import InputError
from sim.config.schema import TEXT_KEYS
from sim.config.trees import Tree
from sim.config.variants import settings_in, without_settings

#: The entries of `labels` may be grouped under these headings. The grouping has no effect.
_HEADINGS = ("keys", "methods", "measures")


def flat_labels(given: Any, prefix: str = "") -> dict[str, str]:
    """The config key `labels` as a flat dict with dotted keys. `design: {sd: …}` becomes `design.sd: …`."""
    if not isinstance(given, dict):
        raise InputError(f"labels must map names to what is shown for them, as in {{wald: Wald}}, not {given!r}")
    flat: dict[str, str] = {}
    for key, label in given.items():
        if isinstance(label, dict):
            flat |= flat_labels(label, "" if not prefix and key in _HEADINGS else f"{prefix}{key}.")
        elif isinstance(label, str | int | float):
            flat[f"{prefix}{key}"] = str(label)
        elif label is not None:
            raise InputError(f"labels.{prefix}{key} must be text, not {label!r}")
    return flat


def checked_texts(config: Tree) -> dict[str, str]:
    """The title and the description, if the config sets them."""
    given = {key: config[key] for key in TEXT_KEYS if config.get(key) is not None}
    for key, text in given.items():
        if not isinstance(text, str | int | float):
            raise InputError(f"{key} must be text, not {text!r}. In a YAML file, put it in quotes")
    return {key: str(text).strip() for key, text in given.items()}


@dataclass(frozen=True)
class DisplayNames:
    #: The labels that the user has set.
    labels: dict[str, str] = field(default_factory=dict)
    #: The short names of swept keys, such as mean_diff for design.mean_diff.
    short_keys: dict[str, str] = field(default_factory=dict)
    #: Whether the names are for a page. On a terminal they are those that commands take.
    is_for_print: bool = False

    @classmethod
    def of(cls, config: Tree) -> Self:
        """The names for a config. Each dotted key is shortened to its shortest ending that no other key has."""
        listed = (key for own in config.get("scenarios", {}).values() for key in own)
        keys = list(dict.fromkeys(["n", "t", "method", *config.get("sweep", ()), *listed]))
        endings = {key: [key.split(".", k)[-1] for k in range(key.count("."), -1, -1)] for key in keys}
        uses = Counter(ending for own in endings.values() for ending in own)
        short = {
            key: next((name for name in own if uses[name] == 1 and not name[0].isdigit()), key)
            for key, own in endings.items()
        }
        short, labels = {key: name for key, name in short.items() if name != key}, config.get("labels", {})
        return cls({key: labels[name] for key, name in short.items() if name in labels} | labels, short)

    def shown(self, name: Any) -> str:
        return self.labels.get(str(name)) or self.short_keys.get(name, str(name))

    def method(self, name: str, is_for_print: bool = False) -> str:
        """The name to show for a method.

        A variant keeps the name that commands use, such as trimmed:trim=0.1, unless a label applies to it or
        `is_for_print` is set.
        """
        (family, *result), settings = without_settings(name).split(":", 1), settings_in(name)
        is_for_print |= self.is_for_print
        has_labels = bool(self.labels.keys() & {family, *result, *settings})
        if name in self.labels or family == name or not (has_labels or (is_for_print and settings)):
            return self.shown(name)
        details = [*map(self.shown, result), *(f"{self.shown(key)} = {value}" for key, value in settings.items())]
        return f"{self.shown(family)} ({', '.join(details)})"

    def key_of(self, name: str) -> str:
        """The key that has this short name; any other name is returned as it is."""
        return next((key for key, short in self.short_keys.items() if short == name), name)
