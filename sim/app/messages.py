"""Messages in the page's terms: it has fields where the command has flags."""

import re

from estimators.errors import EstimationError, InputError
from sim.app.fields import FIELDS, NO_COVARIATES, menu
from sim.fitting.models import MODELS
from sim.reading.options import listed
from sim.reading.table import Table

_FLAG = re.compile(r"(?<![^\s(`])--([a-z][a-z-]*[a-z])")
#: The value after a flag whose field has no menu: anything after "=", a number, or a code in capitals or quotes.
_TYPED = re.compile(r"=[^\s;]*[^\s;,.]| (?:-?\d(?:[^\s;]*[^\s;,.])?|[A-Z]+\b|'[^']*')")
#: The checks of `fit` begin their messages with the name of the argument.
_ARGUMENT = re.compile(r"^(at|bootstraps|seed|level|support|quantiles)(?= must |\[)|\bcritical_value\b")
_IN_OTHER_WORDS = {"its flags are": "its fields are", r"but at\[\d+\] is": "but one is", ", or a Generator": ""}


def label_of(name: str) -> str:
    return f"“{FIELDS[name].label if name in FIELDS else name}”"


def in_page_terms(message: object, table: Table | None = None) -> str:
    """A note, warning or error, with each flag replaced by its field."""
    text = str(message)
    if isinstance(message, Exception) and not isinstance(message, InputError | EstimationError | OSError):
        text = f"covsim could not do this ({type(message).__name__}: {text})"
    text = _ARGUMENT.sub(lambda found: label_of(found[0]), text)
    for pattern, words in _IN_OTHER_WORDS.items():
        text = re.sub(pattern, words, text)
    parts, position = [], 0
    for flag in _FLAG.finditer(text):
        name = "curves" if flag[1] == "curve" else flag[1].replace("-", "_")
        if name in FIELDS and flag.start() >= position:
            value, length = _value_after(name, text[flag.end() :], table)
            parts += [text[position : flag.start()], label_of(name), f" set to “{value}”" if length else ""]
            position = flag.end() + length
    text = "".join(parts) + text[position:]
    return text if text.endswith((".", "?")) else f"{text}."


def _value_after(name: str, rest: str, table: Table | None) -> tuple[str, int]:
    """The value with which `rest` begins, as the field shows it, and its length in `rest`. That is 0 if there is none.

    A word after a flag may also be the next word of the sentence. So it counts only if the field offers it.
    """
    items = {item: text for model in MODELS.values() for item, text in menu(name, table, model).items() if item}
    if name == "covariates":
        items["none"] = items.pop(NO_COVARIATES)
    for item in sorted(items, key=len, reverse=True):
        if found := re.match(rf"[ =]('?){re.escape(item)}\1(?!\w|,\w)", rest):
            return items[item], found.end()
    found = _TYPED.match(rest) or re.match(r" [^\s;,]+(,[^\s;,]*[^\s;,.])+", rest)
    return (found[0][1:].strip("'"), found.end()) if found else ("", 0)


def settings_in_page_terms(settings: dict[str, object]) -> str:
    """Reading options as, for example: “Status” to igg; “Covariates” to none."""

    def shown(name: str, value: object) -> str:
        if value is None or isinstance(value, bool):
            return {None: "nothing", True: "yes", False: "no"}[value]
        if name == "layout":
            return menu(name, None, None)[str(value)]
        return ", ".join(map(str, listed(value))) or "none"

    return "; ".join(f"{label_of(name)} to {shown(name, value)}" for name, value in settings.items())
