"""The worst cases of the default intervals on the random designs, and their lengths at equal coverage."""

from collections.abc import Iterator

import pandas as pd

import sim

#: The words of each search, with its rates and the half-width of their limits. The rates share a store.
SEARCHES = {
    "experiment=search_current_status methods=[robust]": {"noncoverage": 0.01},
    "experiment=search_causes methods=[competing_robust] n=1000": {
        "hazard_noncoverage": 0.04,
        "cause_hazard_noncoverage": 0.04,
        "noncoverage": 0.05,
    },
    "experiment=search_cox n=1000 bootstraps=100": {"noncoverage": 0.05, "coefficient_noncoverage": 0.05},
}
#: The words of each comparison, and the range of t that it averages over. The second method is the rival.
COMPARISONS = {
    "experiment=compare methods=[robust,likelihood_ratio] design=truncated_exponential": (0.2, 1.8),
    "experiment=compare methods=[robust,likelihood_ratio] design=two_bumps": (0.2, 1.8),
    "experiment=stress_cox methods=[cox_robust,cox_basic] design=cox_effect bootstraps=100": (0.2, 1.8),
    "experiment=stress_cox methods=[cox_robust,cox_basic] design=cox_visits bootstraps=100": (0.2, 1.8),
    "experiment=stress_causes methods=[competing_robust,competing_likelihood_ratio] design=two_causes": (0.3, 1.2),
}


def worst_cases() -> Iterator[tuple[str, pd.DataFrame]]:
    """Each command, with its result."""
    for number, (words, rates) in enumerate(SEARCHES.items(), 1):
        out = f"results/worst{number}.zarr"
        for measure, within in rates.items():
            found = sim.worst(*words.split(), measure=measure, within=within, out=out).assign(measure=measure)
            yield f"covsim worst {words} measure={measure} within={within} out={out}", found


def calibrated_lengths() -> Iterator[tuple[str, pd.DataFrame]]:
    for number, (words, between) in enumerate(COMPARISONS.items(), 1):
        words, out = f"{words} n=1000 replicates=1000", f"results/calibrated{number}.zarr"
        cube = sim.run(*words.split(), out=out)
        found = sim.summarise(cube, between=between, measures=["length", "calibrated_length"])
        summary = f"covsim summary {out} --range {between[0]},{between[1]} --measures length,calibrated_length"
        found = found.filter(["design", "cause", "method", "measure", "value", "mcse"])
        yield f"covsim run {words} out={out}\n{summary}", found.assign(design=words.partition("design=")[2].split()[0])


PARTS = {"worst_cases": worst_cases, "calibrated_lengths": calibrated_lengths}
