import json
import os
import pickle
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import psutil
import pytest

import sim
from sim.usercode.saved import content_hash
from tests.tools import assert_same_cube, contents, done, edit, finish, needs_r, start, wait_for
from tests.toys import MEAN, TOY, z

#: Ways to reach the number HALF in a helper. Each is the text of `late.py`.
REACHES = {
    "at the top": "import helper\ndef half(): return helper.HALF",
    "in a function": "def half():\n    from helper import HALF\n    return HALF",
    "by a computed name": "import importlib\ndef half(): return importlib.import_module('hel' + 'per').HALF",
    "through a package": "def half():\n    import tools.inner\n    return tools.inner.half()",
    "in a file that is listed": "def half(): return float(open('half.txt').read())",
    "by an absolute path": "HALF = float(open('{project}/half.txt').read())\ndef half(): return HALF",
    "with a cache": "import functools, helper\n@functools.cache\ndef half(k=1): return half(0) if k else helper.HALF",
    "beside the source": "def half(): return float(open(os.path.dirname(__file__) + '/half.txt').read())",
}
LATE = """
import os, time
def method(x):
    time.sleep(0.05 * os.path.exists(os.environ.get("HOLD", "")))
    return x.mean(axis=0) - half(), x.mean(axis=0) + half()
"""


def write_late(reach):
    Path("tools").mkdir()
    files = {
        "late.py": REACHES[reach].format(project=Path.cwd()) + LATE,
        "helper.py": "HALF = 0.5\n",
        "half.txt": "0.5\n",
        "tools/inner.py": "def half():\n    from .deep import HALF\n    return HALF\n",
        "tools/deep.py": "HALF = 0.5\n",
        "conf/method/late.yaml": "_target_: late.method\n",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    return f"{TOY} methods=[late]" + " files=[half.txt]" * ("half.txt" in REACHES[reach])


def edit_helpers():
    for name in ("helper.py", "half.txt", "tools/deep.py"):
        edit("0.5", "0.25", name)


def lengths(store="a.zarr"):
    cube = sim.load(store)
    return np.unique((cube.upper - cube.lower).values.round(6)).tolist()


def leave_the_project():
    """Only the store is left, in another folder."""
    project, elsewhere = Path.cwd(), Path.cwd().with_name(Path.cwd().name + "-elsewhere")
    shutil.copytree("a.zarr", elsewhere / "a.zarr")
    os.chdir(elsewhere)
    shutil.rmtree(project)


def saved_bytes(store="a.zarr"):
    return b"".join(contents(store).values())


@pytest.mark.slow
@pytest.mark.parametrize("reach", REACHES)
def test_resume_uses_the_saved_code_and_run_refuses_the_edit(run, cli, reach):
    study = write_late(reach)
    run(f"{study} replicates=5")
    edit_helpers()
    with pytest.raises(sim.InputError, match="late no longer gives"):
        run(f"{study} replicates=10")
    status, output, errors = cli("resume a.zarr replicates=10 cluster=serial")
    assert (status, (output + errors).count("continues with the saved code"), lengths()) == (0, 1, [1.0])
    leave_the_project()
    status, output, errors = cli("resume a.zarr replicates=15 cluster=serial")
    assert (status, "saved code" in output + errors, done("a.zarr"), lengths()) == (0, False, 15, [1.0])
    assert cli("replay a.zarr --replicate 12")[0] == 0


@pytest.mark.slow
def test_redo_takes_on_an_edit_for_that_method_alone(run, resume):
    write_late("in a function")
    Path("conf/method/other.yaml").write_text("_target_: late.method\n")
    run(f"{TOY} methods=[late,other] replicates=5")
    edit_helpers()
    resume(redo="other")
    leave_the_project()
    cube = resume("replicates=10")
    assert cube.length.round(6).squeeze().values.tolist() == [[1, 1], [0.5, 0.5]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "reach", ["by a computed name", "through a package", "beside the source", pytest.param("R", marks=needs_r)]
)
def test_an_edit_during_a_run_does_not_reach_a_new_worker(reach, project, monkeypatch):
    study = write_late("at the top" if reach == "R" else reach)
    if reach == "R":
        Path("half.R").write_text("half <- 0.5\n")
        Path("late.R").write_text(
            'method <- function(x) { source("half.R")\n'
            '  if (file.exists(Sys.getenv("HOLD"))) Sys.sleep(0.05)\n'
            "  list(lower = colMeans(x) - half, upper = colMeans(x) + half) }\n"
        )
        Path("conf/method/late.yaml").write_text("_target_: late.R::method\n")
    Path("hold").touch()
    monkeypatch.setenv("HOLD", str(project / "hold"))
    process = start(f"run --config-dir conf {study} replicates=400 out=a.zarr cluster.workers=1")
    wait_for(lambda: done("a.zarr") > 0)
    edit_helpers()
    Path("half.R").write_text("half <- 0.25\n")
    edit("def half", "def unfinished(", "late.py")
    for child in psutil.Process(process.pid).children():
        child.kill()
    before = done("a.zarr")
    Path("hold").unlink()
    finish(process)
    assert (before < 400, done("a.zarr"), lengths()) == (True, 400, [1.0])


@pytest.mark.slow
@needs_r
def test_r_files_and_what_they_source_are_saved_with_the_versions_of_packages(run, resume):
    Path("r").mkdir()
    Path("r/deep.R").write_text("half <- 0.5\n")
    Path("r/helpers.R").write_text('library(survival)\nsource(file.path("r", "deep.R"))\n')
    Path("mine.R").write_text(
        'source("r/helpers.R")\nf <- function(x) list(lower = x[1, ] - half, upper = x[1, ] + half)\n'
    )
    run(f"{TOY} replicates=3", methods={"r": "mine.R::f"})
    leave_the_project()
    cube = resume("replicates=6")
    assert (done("a.zarr"), lengths()) == (6, [1.0])
    assert {"R:R", "R:survival"} <= json.loads(cube.attrs["runs"])[-1]["versions"].keys()


SCRIPT = """
import functools, numpy as np, sim
from scipy import stats
import helper
PASSWORD = "hunter2"
class Normal:
    truth = 0.0
    def __init__(self, sd): self.law = stats.norm(0, sd)
    def sample(self, n, rng): return self.law.rvs(n, random_state=rng)
def wide(x, times):
    from tools.inner import half
    return x.mean() - times * half(), x.mean() + times * helper.HALF
for out, count in ("a.zarr", 5), ("../whole.zarr", 10):
    sim.run(design=Normal(3), methods={"wide": functools.partial(wide, times=2)}, n=9, replicates=count, out=out,
            cluster="serial", progress=False)
"""


@pytest.mark.slow
@pytest.mark.parametrize("how", [["script.py"], ["-c", SCRIPT]], ids=["script", "prompt"])
def test_objects_from_python_resume_on_workers_with_the_project_gone(how):
    write_late("at the top")
    Path("script.py").write_text(SCRIPT)
    shutil.rmtree("../whole.zarr", ignore_errors=True)
    subprocess.run([sys.executable, *how], check=True)
    leave_the_project()
    assert b"hunter2" not in saved_bytes()
    finish(start("resume a.zarr replicates=10 cluster.workers=1"))
    assert_same_cube("a.zarr", "../whole.zarr")
    assert sim.replay("a.zarr", replicate=7).methods["wide"].matches


@pytest.mark.slow
def test_only_what_the_study_uses_is_saved_and_exports_hold_none_of_it(run, cli):
    for name in ("secrets.py", ".env", "patients.csv", "conf/method/unused.yaml"):
        Path(name).write_text("x: 'hunter2'\n")
    edit("Z = 1.96", "Z = 1.96  # a private remark")
    run(f"{TOY} replicates=5")
    assert (b"hunter2" in saved_bytes(), b"a private remark" in saved_bytes()) == (False, True)
    for words in ("report a.zarr --out out/r.html", "export a.zarr --out out/s.nc", "export a.zarr --out out/s.csv"):
        assert cli(words)[0] == 0
    assert b"private remark" not in saved_bytes("out")
    assert "private remark" not in str(sim.load("a.zarr").attrs)


def test_too_large_a_copy_is_refused_by_its_largest_parts(run):
    Path("big.bin").write_bytes(bytes(3 << 20))
    with pytest.raises(sim.InputError, match=r"max_saved=2MB. The largest are big.bin \(3.0 MB\)"):
        run(f"{TOY} files=[big.bin] max_saved=2MB")
    table = np.zeros(1 << 19)
    with pytest.raises(sim.InputError, match=r"objects given in Python \(4.0 MB\)"):
        run("max_saved=2MB", design=MEAN, methods={"m": lambda x: z(x + table[0])})
    assert not Path("a.zarr").exists()


@pytest.mark.parametrize(
    ("files", "message"), [("[conf]", "is a folder"), ("[no.csv]", "cannot find"), ("[3]", "list paths")]
)
def test_files_must_name_files(run, files, message):
    with pytest.raises(sim.InputError, match=message):
        run(f"{TOY} files={files}")


@pytest.mark.slow
def test_damaged_code_is_not_run_and_the_project_mends_it(run, resume):
    run(f"{TOY} replicates=5")
    (path,) = (path for path, content in contents("a.zarr").items() if b"Z = 1.96" in content)
    edit("1.96", "2.96", path)
    with pytest.raises(sim.InputError, match="missing or damaged"):
        resume("replicates=6")
    run(f"{TOY} replicates=6")
    assert (resume("replicates=7").completed == 7).all()


class Trap:
    def __reduce__(self):
        return os.mkdir, (str(Path("ran").absolute()),)


@pytest.mark.slow
def test_reading_a_store_runs_and_unpickles_nothing(run, cli, project):
    edit("Z = 1.96", f"Z = 1.96\nPath({str(project / 'ran')!r}).mkdir(exist_ok=True)")
    for out, words in (("a.zarr", "n=10 level=0.9"), ("b.zarr", "n=20 level=0.95")):
        run(f"{TOY} replicates=5 {words}", out, methods={"usual": "usual", "given": lambda x, level: (x[0], x[0] + 1)})
    Path("ran").rmdir()
    for store in ("a.zarr", "b.zarr"):
        manifest = Path(store, "replicates/study.json")
        for saved in json.loads(manifest.read_text())["code"]["projects"].values():
            if saved["objects"]:
                trap = content_hash(pickle.dumps(Trap()))
                Path(store, "replicates/code", trap).write_bytes(pickle.dumps(Trap()))
                edit(saved["objects"], trap, manifest)
    sim.load("a.zarr").compute()
    commands = "status", "summary", "plot --out p.png", "report", "export --replicates --out r.csv", "unpack --out u"
    for command in (*commands, "merge b.zarr --along level --out c.zarr"):
        status, _, errors = cli(command.replace(" ", " a.zarr ", 1) if " " in command else f"{command} a.zarr")
        assert (status, Path("ran").exists()) == (0, False), (command, errors)
    Path("mine.py").unlink()
    cli("replay a.zarr --replicate 0 method=given")
    Path("ran").rmdir()  # so the trap does work


def test_a_summary_that_names_a_pickle_codec_is_not_decoded(run):
    bias = run(f"{TOY} replicates=5").bias.values
    stamp = json.loads(Path("a.zarr/replicates/summary.json").read_text())
    both = json.loads(Path("a.zarr/.zmetadata").read_text())
    both["metadata"]["bias/.zarray"]["compressor"] = {"id": "pickle"}
    files = {
        ".zmetadata": json.dumps(both).encode(),
        "bias/.zarray": json.dumps(both["metadata"]["bias/.zarray"]).encode(),
        "bias/0.0.0": pickle.dumps(Trap()),
    }
    for name, content in files.items():
        Path("a.zarr", name).write_bytes(content)
        stamp["files"][name] = zlib.crc32(content)
    Path("a.zarr/replicates/summary.json").write_text(json.dumps(stamp))
    assert (sim.load("a.zarr").bias.values.tolist(), Path("ran").exists()) == (bias.tolist(), False)


@pytest.mark.slow
@needs_r
def test_r_finds_saved_files_by_an_absolute_path_and_in_a_rare_branch(run, resume, project):
    Path("r").mkdir()
    Path("r/rare.R").write_text(f'half <- scan("{project}/half.txt", quiet = TRUE)\n')
    Path("half.txt").write_text("0.5\n")
    Path("mine.R").write_text(
        'f <- function(x) { half <- 1; if (x[1, 1] > 2) source(file.path("r", "rare.R"), local = TRUE)\n'
        "  list(lower = x[1, ] - half, upper = x[1, ] + half) }\n"
    )
    run(f"{TOY} replicates=2 files=[half.txt]", methods={"r": "mine.R::f"})
    assert lengths() == [2.0]
    edit("0.5", "0.25", "half.txt")
    resume("replicates=300")
    assert lengths() == [1.0, 2.0]


#: What a script does, and how its method then gets the number 0.5.
ASSIGNMENTS = {
    "variable": ("from tools import deep; deep.HALF = 0.5", "half = deep.HALF"),
    "imported later": ("import helper; helper.HALF = 0.5", "import helper as own; half = own.HALF"),
    "behind a function": ("from tools import inner, deep; deep.HALF = 0.5", "half = inner.half()"),
    "class attribute": ("from tools import deep; deep.Options.half = 0.5", "half = deep.Options().half"),
    "in a dict": ("from tools import deep; deep.TABLE['half'] = 0.5", "half = deep.TABLE['half']"),
    "function": ("from tools import inner; inner.half = lambda: 0.5", "half = inner.half()"),
    "cache": ("import functools; cached = functools.cache(lambda: 0.5)", "half = cached()"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ASSIGNMENTS)
def test_what_a_script_sets_in_its_modules_is_saved(run, resume, monkeypatch, kind):
    write_late("at the top")
    edit_helpers()
    edit("\n", "\nTABLE = {'half': 9}\nclass Options:\n    half = 9\n", "tools/deep.py")
    script, before = {"__name__": "__main__"}, set(sys.modules)
    with monkeypatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        exec("{}\ndef method(x):\n    {}\n    return x[0] - half, x[0] + half".format(*ASSIGNMENTS[kind]), script)
        for count in (3, 6):
            run(f"{TOY} replicates={count}", methods=[script["method"]])
    for name in sys.modules.keys() - before:
        if name.partition(".")[0] in ("tools", "helper"):
            del sys.modules[name]
    leave_the_project()
    resume("replicates=9")
    assert (done("a.zarr"), lengths()) == (9, [1.0])
