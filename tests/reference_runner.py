"""A simulation study as a plain loop, with the textbook formulas. It shares only the random streams with covsim."""

import hashlib
import json
import random

import numpy as np
from scipy import stats


def stream_name(value):
    """docs/cube.md defines it: whole floats count as integers."""
    text = json.dumps(json.loads(json.dumps(value), parse_float=_number), sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")


def _number(text):
    return int(float(text)) if float(text).is_integer() else float(text)


def generator(seed, design, n, replicate, method=None):
    key = (stream_name([design, n]), replicate, 0 if method is None else stream_name(method))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def key_of(rng):
    """The key of a bootstrap's resamples: the first draw of Python's generator, as it is seeded for that call."""
    sequence = rng.bit_generator.seed_seq
    entropy = hashlib.blake2b(" ".join(map(str, (sequence.entropy, *sequence.spawn_key))).encode()).digest()
    return np.uint64(random.Random(int.from_bytes(entropy[16:32], "little")).getrandbits(64))


def run(draw, methods, design, n, replicates, level, seed, null_value=None, completes=True, stack_size=1):
    """For each method and estimand, a table with a row per replicate and NaN for what is missing.

    `draw(n, rng)` gives the sample and its truth by estimand. A method gives a dict of parts by estimand.
    Without `completes`, the tables have only what the methods themselves returned.
    """
    rows = {}
    for replicate in range(replicates):
        if replicate % stack_size == 0:
            of_samples = generator(seed, design, n, replicate)
        sample, truth = draw(n, of_samples)
        for name, method in methods.items():
            try:
                result = method(sample, level, generator(seed, design, n, replicate, name))
            except ArithmeticError:
                result = {}
            for estimand in truth:
                row = as_row(result.get(estimand, {}), level, null_value, completes) | {"truth": truth[estimand]}
                rows.setdefault((name, estimand), []).append(row)
    return {key: {part: np.array([row[part] for row in own]) for part in own[0]} for key, own in rows.items()}


def as_row(parts, level, null_value, completes):
    row = dict.fromkeys(("estimate", "lower", "upper", "se", "pvalue", "rejects"), np.nan)
    if np.isnan(parts.get("estimate", np.nan)):
        return row
    if completes and "se" in parts and np.isfinite(parts["estimate"]):
        law = stats.t(parts["df"]) if "df" in parts else stats.norm
        half = law.ppf((1 + level) / 2) * parts["se"]
        row |= {"lower": parts["estimate"] - half, "upper": parts["estimate"] + half}
        row["pvalue"] = 2 * law.sf(abs((parts["estimate"] - (null_value or 0)) / parts["se"]))
    row |= {part: value for part, value in parts.items() if part in row}
    if completes and null_value is not None and "lower" in parts and "pvalue" not in parts:
        if not np.isnan(row["lower"]):
            row["rejects"] = float(not row["lower"] <= null_value <= row["upper"])
    elif not np.isnan(row["pvalue"]):
        row["rejects"] = float(row["pvalue"] <= 1 - level)
    if np.isinf(row["estimate"]):  # no measure here uses it
        row["estimate"] = np.nan
    return row


def measures(own, first, level, among=None):
    """Each measure's value and the number of replicates that it rests on. `first` is the reference of
    `relative_precision`. With `among`, another method's table, only replicates in which that has the measure count."""

    def where(*parts):
        tables = [own] if among is None else [own, among]
        return ~np.isnan([table[part] for table in tables for part in parts]).any(axis=0)

    def mean(values, kept):
        return (np.mean(values[kept]) if kept.any() else np.nan), kept.sum()

    def sd(values, kept):
        return np.std(values[kept], ddof=1) if kept.sum() > 1 else np.nan

    estimate, lower, upper, se, truth = (own[part] for part in ("estimate", "lower", "upper", "se", "truth"))
    error, alpha = estimate - truth, 1 - level
    estimates, intervals, ses = where("estimate"), where("lower"), where("se")
    with_interval, with_se = intervals & ~np.isnan(estimate), where("estimate", "se")
    centre, both = truth + mean(error, with_interval)[0], estimates & ~np.isnan(first["estimate"])
    outside = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    model_se = np.sqrt(mean(se**2, ses)[0])
    return {
        "noncoverage": mean((truth < lower) | (truth > upper), intervals),
        "simultaneous_noncoverage": mean((truth < lower) | (truth > upper), intervals),
        "below": mean(truth < lower, intervals),
        "above": mean(truth > upper, intervals),
        "bias_eliminated_coverage": mean((lower <= centre) & (centre <= upper), intervals),
        "length": mean(upper - lower, intervals),
        "interval_score": mean(upper - lower + 2 / alpha * outside, intervals),
        "bias": mean(error, estimates),
        "relative_bias": mean(error / np.where(truth == 0, 1, truth), estimates & (truth != 0)),
        "mse": mean(error**2, estimates),
        "rmse": (np.sqrt(mean(error**2, estimates)[0]), estimates.sum()),
        "mae": mean(abs(error), estimates),
        "coverage": mean((lower <= truth) & (truth <= upper), intervals),
        "empirical_se": (sd(error, estimates), estimates.sum()),
        "model_se": (model_se, ses.sum()),
        "relative_error_model_se": (100 * (np.sqrt(mean(se**2, with_se)[0]) / sd(error, with_se) - 1), with_se.sum()),
        "relative_precision": (100 * ((sd(first["estimate"] - truth, both) / sd(error, both)) ** 2 - 1), both.sum()),
        "rejection": mean(own["rejects"], where("rejects")),
    }
