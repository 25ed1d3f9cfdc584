"""The commands fit and app."""

import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from estimators.common.types import Progress
from estimators.errors import InputError
from sim.analysis.outputs import FIGURE_SUFFIXES, check_output, write_text

_NOT_PASSED_ON = {"file", "bandwidth", "out", "plot", "json", "handler", "runs", "dry_run", "stop"}


def fit(options: Namespace) -> None:
    from sim.analysis import tables
    from sim.fitting.fit import fit as fit_data
    from sim.fitting.quantiles import QUANTILE_LEGEND
    from sim.methods.bandwidths import number_or_rule

    for path, suffixes in ((options.out, (".csv", ".json")), (options.plot, FIGURE_SUFFIXES)):
        if path:
            check_output(path, suffixes, [options.file])
    given = {name: value for name, value in vars(options).items() if name not in _NOT_PASSED_ON and value is not None}
    with _progress() as progress:
        result = fit_data(options.file, bandwidth=number_or_rule(options.bandwidth), progress=progress, **given)
    # With --json, standard output holds the JSON alone.
    messages = sys.stderr if options.json else sys.stdout
    print("\n".join(map(tables.printable, result.notes)), file=messages)
    if options.json:
        print(result.to_json())
    else:
        coefficients = result.coefficient_table()
        if len(coefficients):
            print("\n" + tables.render(coefficients), end="")
        fits = result.groups.values() if options.by else [result]
        loglik = f"Log likelihood at the MLE: {sum(one.loglik for one in fits):.6f}"
        print("\n" + tables.render(result.curve_table(), notes=[loglik], decimals=4), end="")
        quantiles = result.quantile_table(in_words=True)
        if len(quantiles):
            print("\n" + tables.render(quantiles, notes=[QUANTILE_LEGEND]), end="")
    if options.out:
        is_json = options.out.suffix.lower() == ".json"
        write_text(options.out, result.to_json() + "\n" if is_json else tables.render(result.flat_table(), "csv"))
        print(f"Wrote {options.out}", file=messages)
    if options.plot:
        from sim.analysis import figures

        figures.save(result.plot(), options.plot)
        print(f"Wrote {options.plot}", file=messages)


def app(options: Namespace) -> None:
    try:
        import shiny  # noqa: F401
    except ImportError as error:
        if error.name != "shiny":
            raise InputError(f"the app needs Shiny, which is installed but cannot be loaded: {error}") from None
        raise InputError(
            "the app needs Shiny: install covsim with the extra `app`, as in pip install '.[app]'"
        ) from None
    from sim.app.serve import serve

    serve(options.port, open_browser=not options.no_browser)


@contextmanager
def _progress() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere a line every few seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress as Bar

        with Bar(console=Console(stderr=True, soft_wrap=True), transient=True) as bar:
            task = bar.add_task("Fitting", total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total, description="Resampling")
        return
    due = time.monotonic() + 5

    def line(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() > due:
            print(f"resampling: {done:,} of {total:,}", file=sys.stderr, flush=True)
            due = time.monotonic() + 5

    yield line
