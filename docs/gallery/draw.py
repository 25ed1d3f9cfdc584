"""Run the commands of docs/gallery.md in an empty folder, and keep the figures."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent

with tempfile.TemporaryDirectory() as folder:
    shutil.copytree(HERE.parents[1] / "sim/examples", Path(folder, "sim/examples"))
    for words in re.findall(r"(?m)^covsim (.+)$", HERE.with_suffix(".md").read_text()):
        subprocess.run([sys.executable, "-P", "-m", "sim", *words.split()], cwd=folder, check=True)
    for figure in Path(folder).glob("*.png"):
        shutil.copy(figure, HERE)
