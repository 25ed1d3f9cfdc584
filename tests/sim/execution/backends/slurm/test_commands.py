import pytest

from sim.execution.backends.slurm.commands import SlurmError
from tests.slurm_tools import CLUSTER, SMALL, drained, jobs, needs_slurm, slurm

pytestmark = [needs_slurm, pytest.mark.slow, pytest.mark.xdist_group("slurm")]

#: Memory only per CPU; another cluster; a hidden partition; and a banner from every sbatch.
STRICT_SITE = """
refuse() { echo "$name: error: $1" >&2; exit 1; }
words=() chosen=
for word in "$@"; do [ "$word" = --clusters=other ] && chosen=1 || words+=("$word"); done
set -- "${words[@]}"
if [ $name = sbatch ]; then
    script=$(grep -v "^#SBATCH --clusters=other")
    grep -q -- --mem-per-cpu <<< "$script" || refuse "this site needs --mem-per-cpu"
    reply=$($real "$@" <<< "$script") && printf 'Welcome!\\n%s;other\\n' "$reply"
    exit
fi
[ -n "$chosen" ] || refuse "Invalid job id specified"
[ $name != squeue ] || { echo "CLUSTER: other"; [[ " $* " = *" --all "* ]] || exit 0; }
"""


def test_a_strict_site(submit, faults, cli):
    faults.site(STRICT_SITE)
    faults.next_call("scontrol", "fail")
    job, log = submit(SMALL, "cluster.directives=--clusters=other")
    assert f"Driver job {job}:" in cli("status a.zarr")[1]
    text = drained(log)
    assert ("Saved in" in text, text.count("Submitted worker job"), "failed, and" in text) == (True, 2, False)


WITHOUT_MEMORY = """
if [ $name = sbatch ]; then
    script=$(cat)
    grep -q -- "^#SBATCH --mem" <<< "$script" && { echo "sbatch: error: no memory options here" >&2; exit 1; }
    exec $real "$@" <<< "$script"
fi
"""


@pytest.mark.parametrize("mode", ["jobs", "allocation", "array"])
def test_a_site_that_refuses_every_request_for_memory(submit, faults, cli, mode):
    faults.site(WITHOUT_MEMORY)
    status, output, errors = cli(f"submit {SMALL} cluster=slurm cluster.mode={mode} cluster.directives=--begin=now+999")
    queued = slurm("squeue", "--me", "--noheader", "--format=%F")
    assert status == 0 and queued, errors
    slurm("scancel", *queued)
    assert (output + errors).count("Slurm refuses requests for memory") == 1


def test_an_sbatch_that_gave_no_answer_is_not_repeated_if_it_landed(submit, faults):
    for name in ("sbatch.0", "sbatch.00"):  # --test-only, for the driver and the workers
        (faults.folder / name).write_text('exec $real "$@"')
    faults.next_call("sbatch", "hang after")
    job, _ = submit(f"{SMALL} cluster.command_timeout=2s")
    assert jobs("--name=covsim-a") == [job]


def test_a_job_that_is_cancelled_before_its_release_can_be_submitted_again(submit, faults, cli):
    (faults.folder / "scontrol.0").write_text('scancel --me; exec $real "$@"')
    status, _, errors = cli(f"submit {SMALL} {CLUSTER}")
    assert (status, "submit the study again" in errors, "will be tried again" in errors) == (2, True, False)
    job, _ = submit(SMALL, "cluster.directives=--begin=now+999")
    assert jobs() == [job]


@pytest.mark.parametrize(
    ("limit", "passes"),
    [
        ("QOSMaxWallDurationPerJobLimit", False),
        ("AssocGrpCPUMinutesLimit", False),
        ("QOSMaxSubmitJobPerUserLimit", True),
    ],
)
def test_an_accounting_limit_is_judged_by_its_name(limit, passes):
    error = SlurmError(f"sbatch: error: {limit} Job violates accounting/QOS policy (job submit limit, user's size)")
    assert (error.will_pass, error.is_final) == (passes, not passes)
