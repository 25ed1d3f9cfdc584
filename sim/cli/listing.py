"""The command list."""

import pkgutil
import re
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from sim import shipped
from sim.config import catalogue
from sim.methods.declare import declaration_of

_MODELS = {
    "current status": "current status data",
    "interval-censored": "interval-censored data (Cox model)",
    "competing risks": "competing risks data",
    None: "your own",
}


def list_options(options: Namespace) -> None:
    folders = catalogue.config_folders(options.config_dir)
    groups = {group: catalogue.options(group, folders) for group in catalogue.GROUPS}
    width = max(len(name) for files in groups.values() for name in files)
    for group, files in groups.items():
        print("methods=[…]" if group == "method" else f"{group}=…")
        lines = {name: f"{name:{width}}  {catalogue.description(path)}".rstrip() for name, path in files.items()}
        if group not in ("design", "method"):
            print(*(f"    {line}" for line in lines.values()), sep="\n")
            continue
        models = {name: _model(path) for name, path in files.items()}
        for model, title in _MODELS.items():
            if own := [line for name, line in lines.items() if models[name] == model]:
                print(f"  {title}:", *own, sep="\n    ")
    print("example files for `covsim fit`", *shipped.examples(), sep="\n    ")


def _model(path: Path) -> str | None:
    """That of a shipped target. Users' code is not run just to list it."""
    if target := re.search(r"(?m)^_target_:\s*['\"]?(sim\.(?:designs|methods)\.[\w.]+)", catalogue.yaml_text(path)):
        with suppress(ImportError, AttributeError, ValueError):
            found = pkgutil.resolve_name(target[1])
            model: str = (declaration_of(found) or found).model
            return model
    return None
