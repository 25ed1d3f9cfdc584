"""Writing the code that a store keeps back out as a project. It copies files, and runs none of them."""

from __future__ import annotations

import json
import math
import posixpath
import re
import shlex
import tempfile
import warnings
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

import yaml

from estimators.common import platforms
from estimators.errors import InputError
from sim.config import trees
from sim.config.overrides import Override
from sim.config.plan import LISTED, Plan
from sim.config.request import new_request
from sim.store.code import read_saved
from sim.store.files import refuse_writing_into
from sim.store.manifest import CODE, GROUP, MANIFEST, Manifest
from sim.usercode.finder import GIVEN
from sim.usercode.packages import IN_R
from sim.usercode.saved import SavedCode
from sim.usercode.sources import MOST_BYTES

COMMAND_FILE = "repeat.sh"
_CONF, _EMPTY_STORE = "repeat", "study.zarr"
_WORD = re.compile(r"\w[\w.+!-]*")

#: Contents by their paths within the new folder.
Files = dict[str, bytes]


def unpack(store: str | Path, out: str | Path) -> Path:
    """Write the study in a store as a project folder, for example as a supplement to a paper.

    The folder gets the saved source and data files, `requirements.txt`, and the script `repeat.sh`, which repeats
    the study. No code of the store is run.

    Parameters
    ----------
    store : str or Path
        The folder of a study.
    out : str or Path
        A folder that is new or empty.

    Returns
    -------
    Path
        The path of that folder.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="lr.zarr", progress=False)
    >>> sorted(path.name for path in sim.unpack("lr.zarr", "supplement").iterdir())
    ['README.md', 'repeat', 'repeat.sh', 'requirements.txt']
    """
    root, folder = Path(store).expanduser(), Path(out).expanduser()
    manifest = Manifest.read(root)
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder} is not empty; nothing was written. Choose a new or empty folder")
    refuse_writing_into(root, folder)
    _require_saved_code(root, manifest)
    files, commands, result = _project(root, manifest)
    script = ["#!/bin/sh", "set -e", 'cd "$(dirname "$0")"', *commands[:-1], f'{commands[-1]} "$@"', ""]
    files |= {COMMAND_FILE: "\n".join(script).encode(), "requirements.txt": _requirements(manifest).encode()}
    files.setdefault("README.md", _readme(manifest, commands, result).encode())
    _write(files, folder)
    return folder


def _require_saved_code(root: Path, manifest: Manifest) -> None:
    if manifest.lacks_saved_code:
        raise InputError(
            f"{root} was written by an earlier covsim, which did not save the code. "
            "Run or resume the study once in the folder that has its code, and then unpack it"
        )


def _project(root: Path, manifest: Manifest) -> tuple[Files, list[str], str]:
    """The files, the commands that repeat the study, and the store that those commands write."""
    code = manifest.code.with_paths(platforms.portable_path)
    top = _top_folder(code)
    cwd, files, is_plain = _within(code.cwd or top, top), Files(), True
    for number, project in enumerate(code.projects.values(), 1):
        own = {_within(path, top): read_saved(root, digest) for path, digest in project.files.items()}
        if any(files.get(path, content) != content for path, content in own.items()):
            own, is_plain = {f"version{number}/{path}": content for path, content in own.items()}, False
        if project.listing is not None:
            own[f"given_in_python{number}.txt"] = read_saved(root, project.listing)
        files |= own
    files |= {
        _within(posixpath.join(code.cwd or top, name), top): read_saved(root, own) for name, own in code.data.items()
    }
    configs = _configs(manifest.plan, list(code.data), _size_limit(code, files))
    # Absolute paths lead to the saved files only when the code runs from a store.
    if any(project.in_r.has_absolute_paths for project in code.projects.values()):
        is_plain = False
    if (code.data or top != "/") and any(_mentions(text, top) for text in (*files.values(), *configs.values())):
        is_plain = False
    if _portable(files) != files or _portable(configs) != configs:
        files, is_plain = _portable(files), False
    if is_plain and _is_found_again(code) and _compose_to(configs, manifest.plan):
        homes = dict.fromkeys([cwd, *(_within(project.folders[0], top) for project in code.projects.values())])
        for home in homes:  # code is looked for beside each config folder
            files |= {posixpath.normpath(f"{home}/{_CONF}/{name}"): text for name, text in configs.items()}
        folders = [f"--config-dir={posixpath.relpath(f'/{home}/{_CONF}', f'/{cwd}')}" for home in homes]
        commands = [shlex.join(["covsim", "run", *folders, "experiment=study"])]
        if cwd != ".":
            commands.insert(0, f"cd {shlex.quote(f'./{cwd}')}")
        return files, commands, posixpath.normpath(f"{cwd}/results/study.zarr")
    files["study.yaml"] = yaml.safe_dump(manifest.plan.composed(), sort_keys=False, allow_unicode=True).encode()
    empty = replace(
        manifest, runs=[], scenarios=[replace(own, stopped_at=None) for own in manifest.scenarios], controls=[]
    )
    files[f"{_EMPTY_STORE}/{GROUP}/{MANIFEST}"] = json.dumps(empty.to_json()).encode()
    files |= {f"{_EMPTY_STORE}/{GROUP}/{CODE}/{digest}": read_saved(root, digest) for digest in code.hashes()}
    return files, [f"covsim resume {_EMPTY_STORE}"], _EMPTY_STORE


def _mentions(text: bytes, folder: str) -> bool:
    """Whether a text holds this portable path, as any system spells it."""
    below_drive = re.sub(r"^/windows/\w+", "", folder)
    return below_drive.encode() in re.sub(rb"\\+", b"/", text)


def _portable(files: Files) -> Files:
    """The files under paths that all systems can tell apart and write."""
    folders: defaultdict[str, Files] = defaultdict(dict)
    for path, content in files.items():
        first, _, rest = path.partition("/")
        folders[first][rest] = content
    found = {}
    for name, portable in platforms.portable_names(folders).items():
        if "" in folders[name]:
            found[portable] = folders[name].pop("")
        found |= {f"{portable}/{rest}": content for rest, content in _portable(folders[name]).items()}
    return found


def _top_folder(code: SavedCode) -> str:
    """The deepest folder that contains everything that was saved."""
    files = [path for project in code.projects.values() for path in project.files]
    files += [posixpath.join(code.cwd or "/", name) for name in code.data]
    homes = [folder for project in code.projects.values() for folder in project.folders[:1] if project.objects is None]
    folders = [*homes, *(posixpath.dirname(_absolute(path)) for path in files)]
    if code.data:
        folders.append(code.cwd or "/")
    return posixpath.commonpath(map(_absolute, folders)) if folders else "/"


def _absolute(path: str) -> str:
    """The path made absolute and without `..`, so that it cannot lead out of a folder to which it is appended."""
    return posixpath.normpath("/" + path.lstrip("/"))


def _within(path: str, top: str) -> str:
    """The path relative to `top`. Only a working folder can lie outside `top`, and it then becomes `top` itself."""
    absolute = PurePosixPath(_absolute(path))
    return str(absolute.relative_to(top)) if absolute.is_relative_to(top) else "."


def _is_found_again(code: SavedCode) -> bool:
    """Whether all the code is in files, which lie where covsim looks for them."""
    return all(
        project.objects is None
        and posixpath.join(project.folders[0], *name.split("."))
        in (path.removesuffix(".py"), posixpath.dirname(path), path)
        for project in code.projects.values()
        for name, path in project.modules.items()
    ) and not any(GIVEN in key for key in code.origins)


def _size_limit(code: SavedCode, files: Files) -> str | None:
    """The study's `max_saved`. A store of format 3 does not record it, but its files show what is needed."""
    most = max(code.most_bytes or MOST_BYTES, sum(map(len, files.values())))
    return None if most == MOST_BYTES else f"{math.ceil(most / 2**20)}MB"


def _configs(plan: Plan, data: list[str], max_saved: str | None) -> Files:
    """The composed config as YAML files, by their paths in a config folder."""
    listed = plan.axes.get(LISTED, [])
    designs = dict([*plan.axis("design"), *(own["design"] for _, own in listed if "design" in own)])
    settings = {key: value for key, value in plan.settings.items() if value is not None}
    sweep = {
        key: [label for label, _ in axis] if key == "design" else dict(axis)
        for key, axis in plan.axes.items()
        if key != LISTED
    }
    experiment = settings | {
        "design": next(iter(designs)),
        "methods": plan.methods,
        "sweep": sweep,
        "scenarios": [
            {"name": name} | {key: pair[key != "design"] for key, pair in own.items()} for name, own in listed
        ],
        "replicates": plan.replicates,
        "target_mcse": plan.target_mcse,
        "replicate_timeout": plan.replicate_timeout,
        "unchecked": plan.unchecked,
        "shard": plan.shard,
        "labels": plan.labels or None,
        "files": data,
        "max_saved": max_saved,
        **plan.search_keys,
        **plan.texts,
    }
    files = {"experiment/study.yaml": {key: value for key, value in experiment.items() if value not in (None, [])}}
    files |= {f"design/{name}.yaml": tree for name, tree in designs.items() if _WORD.fullmatch(str(name))}
    return {name: yaml.safe_dump(tree, sort_keys=False, allow_unicode=True).encode() for name, tree in files.items()}


def _compose_to(configs: Files, plan: Plan) -> bool:
    """Whether these files give the same scenarios again."""

    def scenarios(own: Plan) -> str:
        first = [(labels, settings) for labels, settings in own.scenarios() if own.first_goal(labels) != 0]
        return trees.spelling([[labels, vars(settings)] for labels, settings in first])

    with tempfile.TemporaryDirectory() as folder, suppress(InputError), warnings.catch_warnings(action="ignore"):
        _write(configs, Path(folder))
        return scenarios(new_request([Override("experiment", ["study"])], [folder]).plan) == scenarios(plan)
    return False


def _versions(manifest: Manifest) -> dict[str, str]:
    """The package versions of the latest run that computed something."""
    runs = [run for run in manifest.runs if run.get("replicates")] or manifest.runs
    versions = manifest.code.packages | (runs[-1]["versions"] if runs else {})
    return {
        name: own
        for name, own in versions.items()
        if _WORD.fullmatch(name.removeprefix(IN_R)) and _WORD.fullmatch(str(own))
    }


def _requirements(manifest: Manifest) -> str:
    lines = []
    for name, version in _versions(manifest).items():
        is_for_pip = name not in ("python", "covsim") and not name.startswith(IN_R)
        lines.append(
            f"{name}=={version}"
            if is_for_pip
            else f"# {name.replace(IN_R + 'R', 'R').replace(IN_R, 'R package ')} {version}"
        )
    return "\n".join(sorted(lines)) + "\n"


def _readme(manifest: Manifest, commands: list[str], result: str) -> str:
    versions = _versions(manifest)
    from_store = (
        f"The study runs from the copy of its code in `{_EMPTY_STORE}`, which has no results yet. The other files show "
        "that code and the settings, but editing them changes nothing.\n\n"
    )
    return (
        "# A simulation study\n\n"
        f"It was run with Python {versions.get('python', '3')} and covsim {versions.get('covsim', '')}. To repeat it, "
        "install those two, and then:\n\n"
        f"    pip install -r requirements.txt\n    sh {COMMAND_FILE}\n\n"
        "Windows has no `sh`. There, type this in PowerShell instead of the second line:\n\n"
        f"    {'; '.join(commands)}\n\n"
        f"{from_store if result == _EMPTY_STORE else ''}The results are written to `{result}`. "
        "`requirements.txt` also names the version of R and of its packages, if the study uses R.\n"
    )


def _write(files: Files, folder: Path) -> None:
    paths = {name: folder / _absolute(name).lstrip("/") for name in files}
    for name, path in paths.items():
        is_inside = "\0" not in name and folder.resolve() in path.resolve().parents
        if not is_inside or any(parent in paths.values() for parent in path.parents):
            raise InputError(f"the store names a file that cannot be written, {name!r}; nothing was written")
    for name, path in paths.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(files[name])
