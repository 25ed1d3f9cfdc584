"""The command `covsim list`."""

import pkgutil
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import yaml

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
        models = {name: _model(name, files) for name in files}
        for model, title in _MODELS.items():
            if own := [line for name, line in lines.items() if models[name] == model]:
                print(f"  {title}:", *own, sep="\n    ")
    print(
        "the folders of the cluster files", *sorted({path.parent for path in groups["cluster"].values()}), sep="\n    "
    )
    print("example files for `covsim fit`", *shipped.examples(), sep="\n    ")


def _model(name: str, files: dict[str, Path]) -> str | None:
    """The model of a shipped design or method, which a config file may inherit from another file.

    It is None for users' code, which is not run just to list it.
    """
    with suppress(yaml.YAMLError, ImportError, AttributeError, TypeError, ValueError):
        config = yaml.safe_load(catalogue.yaml_text(files[name]))
        if target := config.get("_target_"):
            found = pkgutil.resolve_name(target) if target.startswith(("sim.designs.", "sim.methods.")) else None
            return None if found is None else str((declaration_of(found) or found).model)
        others = {other: path for other, path in files.items() if other != name}
        for parent in config.get("defaults", ()):
            if isinstance(parent, str) and parent in others:
                return _model(parent, others)
    return None
