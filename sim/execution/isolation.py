"""Running a block that has killed workers: in a child process, so that the culprit can be named.

Only the replicate and method that keep crashing are recorded as failed. The rest of the block is
computed as usual, so results still do not depend on the block size.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence

from sim.execution.block import WORKER_DIED, BlockResult, Outcome, Payload, collect, outcomes, unpack
from sim.execution.pool import exit_with_parent, python_command
from sim.store.journal import Block


def run_block_isolated(payload: Payload, block: Block, methods: Sequence[str]) -> BlockResult:
    return collect(unpack(payload), block, _survive(payload, block, methods))


def _survive(payload: Payload, block: Block, methods: Sequence[str]) -> Iterator[Outcome]:
    done, last_crash, total = 0, -1, block.size * len(methods)
    while done < total:
        command = python_command("sim.execution.isolation")
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as child:
            assert child.stdin is not None and child.stdout is not None
            try:
                with os.fdopen(os.dup(child.stdin.fileno()), "wb") as request:
                    pickle.dump((payload, block, methods, done), request)
                with os.fdopen(os.dup(child.stdout.fileno()), "rb") as replies:
                    while done < total:
                        outcome = pickle.load(replies)
                        if isinstance(outcome, OSError):
                            raise outcome
                        done += 1
                        yield outcome
            except (EOFError, pickle.UnpicklingError, BrokenPipeError):
                if last_crash == done:  # twice at one place is no accident
                    done += 1
                    yield WORKER_DIED
                else:
                    last_crash = done


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a method prints must not land among the replies
    payload, block, methods, done = pickle.load(sys.stdin.buffer)
    exit_with_parent()
    scenario = unpack(payload)
    skipped, first_method = divmod(done, len(methods))
    first = block.start + skipped
    try:
        for replicates, names in (
            (range(first, first + 1), methods[first_method:]),
            (range(first + 1, block.stop), methods),
        ):
            for outcome in outcomes(scenario, replicates, names):
                pickle.dump(outcome, replies)
                replies.flush()
    except OSError as error:
        pickle.dump(error, replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
