"""The design and the methods of the made-up studies in test_any_study.py, and the many ways to write each of them.

That test copies this file into the project, so that YAML can name what is in it.
"""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import stats

#: The sample has a column for each estimand.
ESTIMANDS = ("a", "b", "c")
STATE = {"effect": 0.0}


def draw(n, rng, shift, noise=1, moves=0):
    """A sample and its truths. What `shift` and `noise` do depends on their types."""
    effect = rng.normal() if rng.random() < moves else 0.0
    start = np.full(3, np.ravel(shift)[0])
    start[1] = 2.5  # cut to 2 if the shift is an integer
    truth = start + effect + np.arange(3) * (1 + isinstance(shift, tuple) + 2 * isinstance(shift, np.ndarray))
    if hasattr(noise, "rvs"):
        errors = noise.rvs((n, 3), random_state=rng)
    else:
        errors = noise(rng, (n, 3)) if callable(noise) else rng.normal(0, noise, (n, 3))
    return truth + errors, dict(zip(ESTIMANDS, truth, strict=True))


def laplace(rng, size):
    return rng.laplace(size=size)


def estimates(x, level, rng, parts, trouble, bootstraps, further=()):
    """The parts and the further values, by estimand."""
    if "fails" in trouble and x[0, 0] - x[1, 0] > 1:
        raise ArithmeticError("no convergence")
    found, noise = {}, 0 if rng is None else rng.normal() / 10
    for name, column in zip(ESTIMANDS, x.T, strict=True):
        mean, se = (
            column.mean() + noise + bootstraps / 100 + 1e9 * ("huge" in trouble),
            column.std(ddof=1) / len(x) ** 0.5,
        )
        half, is_odd = stats.norm.ppf((1 + level) / 2) * se * 0.9, column[2] > column[3] + 0.5
        own = {"estimate": mean, "se": se, "df": len(x) - 1, "lower": mean - half, "upper": mean + half}
        own["pvalue"] = np.nan if is_odd and "no pvalue" in trouble else 1 / (1 + 10 * column[0] ** 2)
        if column[4] > column[5] + 1 and "infinite" in trouble:
            own["estimate"] = np.inf
        if is_odd and "gaps" in trouble:
            own |= dict.fromkeys(("se", "lower", "upper"), np.nan)
        found[name] = {part: own[part] for part in parts} | dict.fromkeys(further, 2 * se)
        if "forgets" in trouble and "se" in parts and x[4, 1] > x[5, 1]:
            found[name] = {part: value for part, value in found[name].items() if part not in ("lower", "upper")}
    return found


def truth_as(truths, form):
    if form == "number":
        return truths["a"]
    return dict(truths) if form == "dict" else pd.Series(truths)


def function(n, rng, shift, noise=1, moves=0, form=None):
    sample, STATE["truths"] = draw(n, rng, shift, noise, moves)
    return sample


def function_truth(grid, shift, form, moves=0):
    first = draw(2, np.random.default_rng(0), shift)[1]
    return truth_as(STATE.get("truths", first) if moves else first, form)


def joined(values):
    """Dicts or series of numbers, one per replicate, as a dict of arrays."""
    if not hasattr(values[0], "keys"):
        return np.array(values)
    return {key: joined([own[key] for own in values]) for key in values[0].keys()}  # noqa: SIM118


def stack(n, rng, size, shift, noise=1, moves=0, form=None):
    samples, STATE["stack"] = zip(*(draw(n, rng, shift, noise, moves) for _ in range(size)), strict=True)
    return np.array(samples)


def stack_truth(grid, shift, form, moves=0):
    if not moves:
        return function_truth(grid, shift, form)
    truths = joined([truth_as(own, form) for own in STATE["stack"]])
    return np.column_stack(list(truths.values())) if form == "points" else truths


class Design:
    def __init__(self, shift, noise=1, moves=0, form=None):
        self.shift, self.noise, self.moves, self.form = shift, noise, moves, form
        self.truths = draw(2, np.random.default_rng(0), shift)[1]

    def sample(self, n, rng):
        sample, self.truths = draw(n, rng, self.shift, self.noise, self.moves)
        return sample

    def truth(self, grid):
        return truth_as(self.truths, self.form)


def result_as(found, form, order):
    """`order` is the estimands that the design has, shuffled."""
    parts = list(found["a"])
    if len(order) == 1:
        own = found["a"]
        return {"series": pd.Series(own), "object": SimpleNamespace(**own), "position": tuple(own.values())}.get(
            form, own
        )
    if form == "by estimand":
        return {name: found[name] for name in order}
    labelled = {part: {name: found[name][part] for name in order[k:] + order[:k]} for k, part in enumerate(parts)}
    series = {part: pd.Series(values) for part, values in labelled.items()}
    table = pd.DataFrame(series).loc[list(order)]
    return {
        "dicts": labelled,
        "series": series,
        "object": SimpleNamespace(**series),
        "table": table,
        "tidy": table.rename(columns={"se": "std.error", "pvalue": "p.value"}).rename_axis("term").reset_index(),
        "position": tuple(series.values()),
    }[form]


def method(x, level, rng, parts, trouble, form, order, further, bootstraps=7):
    return result_as(estimates(x, level, rng, parts, trouble, bootstraps, further), form, order)


def on_stack(x, level, parts, trouble, form, order, further, bootstraps=7):
    form = form if form == "by estimand" else "dicts"
    return joined([method(row, level, None, parts, trouble, form, order, further, bootstraps) for row in x])


def several(x, level, rng, **settings):
    return {"other": {"estimate": 0}, "own": method(x, level, rng, **settings)}


def medians(x, order):
    found = dict(zip(ESTIMANDS, np.median(x, axis=0), strict=True))
    return found["a"] if len(order) == 1 else {name: found[name] for name in order}


@dataclass
class Method:
    settings: dict

    def __call__(self, x, level, rng):
        return method(x, level, rng, **self.settings)


IN_R = """
source("helper_NAME.R")
method <- function(x, level, parts, trouble, form, order, further, bootstraps = 7) {
  if ("fails" %in% trouble && x[1, 1] - x[2, 1] > 1) stop("no convergence")
  colnames(x) <- c("a", "b", "c")
  mean <- colMeans(x) + helper() + bootstraps / 100 + 1e9 * ("huge" %in% trouble)
  se <- apply(x, 2, sd) / sqrt(nrow(x))
  half <- qnorm((1 + level) / 2) * se * 0.9
  odd <- x[3, ] > x[4, ] + 0.5
  own <- cbind(estimate = mean, se = se, df = nrow(x) - 1, lower = mean - half, upper = mean + half)
  own <- cbind(own, pvalue = ifelse(odd & "no pvalue" %in% trouble, NA, 1 / (1 + 10 * x[1, ]^2)))
  own[x[5, ] > x[6, ] + 1 & "infinite" %in% trouble, "estimate"] <- Inf
  own[odd & "gaps" %in% trouble, c("se", "lower", "upper")] <- NA
  for (name in further) own <- cbind(own, matrix(2 * se, dimnames = list(NULL, name)))
  if ("forgets" %in% trouble && "se" %in% parts && x[5, 2] > x[6, 2]) parts <- setdiff(parts, c("lower", "upper"))
  own <- own[unlist(order), c(unlist(parts), unlist(further)), drop = FALSE]
  columns <- lapply(setNames(nm = colnames(own)), function(part) setNames(own[, part], rownames(own)))
  switch(form,
    "by estimand" = if (nrow(own) > 1) apply(own, 1, as.list) else columns,
    table = own, object = as.data.frame(own), tidy = data.frame(term = rownames(own), own, row.names = NULL),
    dicts = unlist(columns), position = unname(columns), columns)
}
"""
