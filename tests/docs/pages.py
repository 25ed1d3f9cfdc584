"""Follow a page of the manual as a reader does: save its files, and run the examples that show their output."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.tools import ROOT

BLOCK = re.compile(r"(?P<before>.*?)```(?P<kind>\w+)\n(?P<code>.*?)```(?:\n\n```text\n(?P<output>.*?)```)?", re.S)


def examples(page, cli):
    """Yield what the page shows and what is really printed, for each example."""
    for block in BLOCK.finditer((ROOT / page).read_text()):
        if saved := re.search(r"(?i)save [\w ]+ as `([^`]+)`[^\n]*:\n\n$", block["before"]):
            Path(saved[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(saved[1]).write_text(block["code"])
        if block["kind"] == "python" and block["output"]:
            Path("example.py").write_text(block["code"])
            script = [sys.executable, saved[1] if saved else "example.py"]
            yield block["output"], subprocess.run(script, stdout=subprocess.PIPE, text=True, check=True).stdout
        elif block["kind"] == "console":
            for command, shown in re.findall(r"(?m)^\$ covsim (.+)\n((?:[^$\n].*\n|\n)*)", block["code"]):
                status, output, errors = cli("", *shlex.split(command))
                assert status == 0 or shown.startswith(errors[:10]), errors
                yield shown, errors if status else output


def assert_shown(shown, printed):
    """In what a page shows, `…` stands for any text. Long lines may be wrapped."""
    parts = (r"\s+".join(map(re.escape, part.split())) for part in shown.split("…"))
    if not re.fullmatch(".*?".join(parts), printed.strip(), re.S):
        assert printed == shown


def follow(page, cli):
    found = list(examples(page, cli))
    assert found
    for shown, printed in found:
        assert_shown(shown, printed)
