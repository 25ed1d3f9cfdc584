"""Making YAML read numbers as they are written.

YAML 1.1 reads 1:5 as 65, 020 as 16, and -.5 as text. Hydra has no other reader, so the text is changed beforehand.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

import yaml

_WITH_COLONS = re.compile(r"[-+]?\d[\d_]*(:\d+)+(\.[\d_]*)?")
_WITH_LEADING_ZERO = re.compile(r"([-+]?)0[0_]*(\d[\d_]*)")
_WITH_BARE_POINT = re.compile(r"([-+]?)(\.\d+([eE][-+]?\d+)?)")
_MAY_HAVE_ONE = re.compile(r"\d:\d|(?<![\w.])(0[\d_]|\.\d)")
#: The values under these keys are names, such as the account 0123.
_OF_NAMES = ("cluster", "labels", "out", "name", "title", "description")


@lru_cache(maxsize=256)
def with_plain_numbers(text: str, is_of_names: bool = False) -> str:
    """The same YAML, in which 1:5 is text, 020 is 20 and -.5 is -0.5."""
    if not _MAY_HAVE_ONE.search(text):
        return text
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError:  # Hydra reports it, if the file is used
        return text
    changes = dict(_changes(root, is_of_names, set()))
    for start, stop in sorted(changes, reverse=True):
        text = text[:start] + changes[start, stop] + text[stop:]
    return text


def _changes(node: yaml.Node | None, is_of_names: bool, seen: set[int]) -> Iterator[tuple[tuple[int, int], str]]:
    if id(node) in seen:  # an alias
        return
    seen.add(id(node))
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            yield from _changes(key, is_of_names, seen)
            yield from _changes(value, is_of_names or str(key.value).split(".")[0] in _OF_NAMES, seen)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _changes(item, is_of_names, seen)
    elif isinstance(node, yaml.ScalarNode) and not node.style:
        plain = _as_written(node.value, is_of_names)
        if plain != node.value:
            yield (node.end_mark.index - len(node.value), node.end_mark.index), plain


def _as_written(value: str, is_a_name: bool) -> str:
    if _WITH_COLONS.fullmatch(value):
        return f'"{value}"'
    if found := _WITH_LEADING_ZERO.fullmatch(value):
        return f'"{value}"' if is_a_name else found[1] + found[2]
    if found := _WITH_BARE_POINT.fullmatch(value):
        return f"{found[1]}0{found[2]}"
    return value
