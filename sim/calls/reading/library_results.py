"""The results of SciPy's and R's own functions, translated into covsim's names."""

from typing import Any

import numpy as np

from sim.designs.labels import is_table

#: bridge.R adds this name to the result of a test. Its value is the number of estimates that the test has.
_R_TEST = "_htest"


class Translated(dict[str, Any]):
    """Values under covsim's names. `sources` says where each part came from, and `left_out` names what is not here."""

    def __init__(self, values: dict[str, Any], sources: dict[str, str], left_out: tuple[str, ...] = ()) -> None:
        super().__init__(values)
        self.sources, self.left_out = sources, left_out


def translated(result: Any) -> Any:
    """The result of SciPy's bootstrap, of a test in R, or of R's Cox model. Any other result is returned as it is."""
    if type(result) is dict:
        return _of_r_test(result) if _R_TEST in result else result
    if is_a_bootstrap(result):
        lower, upper = result.confidence_interval
        sources = {"lower": "`confidence_interval`", "upper": "`confidence_interval`", "se": "`standard_error`"}
        return Translated({"lower": lower, "upper": upper, "se": result.standard_error}, sources)
    if is_table(result) and "se(coef)" in result.columns:
        return _of_cox_table(result)
    return result


def is_a_bootstrap(result: Any) -> bool:
    return _is_scipys(result) and hasattr(result, "bootstrap_distribution")


def is_a_scipy_test(result: Any) -> bool:
    return _is_scipys(result) and hasattr(result, "pvalue")


def _is_scipys(result: Any) -> bool:
    return type(result).__module__.startswith("scipy.stats")


def _of_r_test(test: dict[str, Any]) -> Translated:
    sources = {"lower": "`conf.int`", "upper": "`conf.int`", "pvalue": "`p.value`"}
    if np.ravel(test[_R_TEST])[0] == 2:
        sources["estimate"] = "the difference of the two values of `estimate`"
    return Translated({name: value for name, value in test.items() if name != _R_TEST}, sources)


def _of_cox_table(table: Any) -> Translated:
    """The table's own p-value uses the robust standard error if there is one, so the interval does too."""
    se = "robust se" if "robust se" in table.columns else "se(coef)"
    names = {"estimate": table.columns[0], "se": se, "pvalue": table.columns[-1]}
    return Translated(
        {part: table[name] for part, name in names.items()},
        {part: f"`{name}`" for part, name in names.items()},
        tuple(name for name in table.columns if name not in names.values()),
    )


def of_scipy_test(test: Any, level: float | None) -> Translated:
    """With a `level`, the parts include the interval and the estimate, if the test has them."""
    names = ["statistic"] if hasattr(test, "statistic") else getattr(test, "_fields", ())
    parts = {name: getattr(test, name) for name in (*names, "pvalue") if name != "stderr"}
    interval = getattr(test, "confidence_interval", None) or getattr(test, "proportion_ci", None)
    if level is None or interval is None or np.ndim(test.pvalue) > 1:
        return Translated(parts, {})
    lower, upper = interval(level)
    if hasattr(test, "df"):
        # A t-test does not show its estimate. It is the middle of the interval, or the end of a one-sided one at 50%.
        ends = (lower, upper) if np.isfinite([lower, upper]).all() else interval(0.5)
        low, high = (np.where(np.isinf(end), other, end) for end, other in (ends, ends[::-1]))
        estimate, source = (low + high) / 2, "the centre of its interval"
    elif hasattr(test, "proportion_ci") or hasattr(test, "correlation"):
        estimate, source = test.statistic, "`statistic`"
    else:
        return Translated(parts, {})
    sources = {"estimate": source, "lower": f"`{interval.__name__}`", "upper": f"`{interval.__name__}`"}
    return Translated(parts | {"estimate": estimate, "lower": lower, "upper": upper, "level": level}, sources)
