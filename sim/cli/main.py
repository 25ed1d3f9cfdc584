"""The `covsim` command: parse the arguments, call the command, and turn errors into exit statuses."""

import os
import pkgutil
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from estimators.errors import EstimationError, InputError
from sim.calls.errors import CallError
from sim.cli.arguments import parse_arguments
from sim.cli.statuses import BAD_INPUT, DONE, RAISED, STOPPED
from sim.execution.messages.stopping import StartFailedError, StoppedError, StopRequest
from sim.execution.worker.pool import collect_seldom
from sim.execution.worker.threads import users_threads


def main(argv: Sequence[str] | None = None) -> int:
    # Before NumPy loads: a pool of BLAS threads would only slow the start and compete with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", str(users_threads()))
    os.environ["MPLBACKEND"] = "agg"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    options = parse_arguments(sys.argv[1:] if argv is None else argv)
    if argv is None:
        collect_seldom()
    warnings.showwarning = _show_warning
    try:
        # Signals are caught before the slow imports: Slurm's can arrive at once.
        with StopRequest() if options.runs and not options.dry_run else nullcontext() as options.stop:
            status: int = pkgutil.resolve_name(f"sim.cli.{options.handler}")(options) or DONE
        sys.stdout.flush()
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except (InputError, EstimationError, OSError, MemoryError) as error:
        if os.environ.get("COVSIM_DEBUG"):
            raise
        print(f"covsim: error: {str(error) or 'out of memory'}", file=sys.stderr)
        return BAD_INPUT
    except StartFailedError as error:
        print(f"covsim: error: {error}", file=sys.stderr)
        return RAISED
    except CallError as carrier:
        traceback.print_exception(carrier.error)
        return RAISED
    except (KeyboardInterrupt, StoppedError):
        print("covsim: interrupted", file=sys.stderr)
        return STOPPED
    return status


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
