"""How each method is drawn, in every figure."""

import zlib
from collections.abc import Sequence
from typing import Any

from sim.config.variants import without_settings

#: Okabe and Ito's palette, with wine and indigo from Tol's in place of its faint yellow.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#882255", "#332288")
_DASHES: tuple[Any, ...] = ("-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)))
_MARKERS = "osD^vP*X<"

_SHIPPED = {
    "naive_bias_corrected": 0,
    "naive_bootstrap": 1,
    "likelihood_ratio": 2,
    "sen_xu": 3,
    "smooth_bootstrap": 4,
    "naive_undersmoothed": 5,
    "robust": 6,
    "mle_bootstrap": 7,
    "finite_sample": 8,
    "cox_robust": 6,
    "competing_robust": 6,
    "competing_likelihood_ratio": 2,
    "cox_basic": 0,
    "cox_percentile": 1,
    "cox_studentised": 2,
    "competing_basic": 0,
    "competing_studentised": 1,
    "competing_sen_xu": 3,
    "competing_smooth": 4,
}


def method_styles(methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Colour, dashes and marker of each of a study's methods. A method's band is dotted, in its colour.

    Users' methods take the free colours in an order set by their names.
    """
    slots = {name: _SHIPPED[base] for name in methods if (base := name.removesuffix("_band")) in _SHIPPED}
    for name in methods:
        if name not in slots:
            start = zlib.crc32(name.encode())
            candidates = [(start + step) % len(PALETTE) for step in range(len(PALETTE))]
            slots[name] = min(candidates, key=list(slots.values()).count)
    styles: dict[str, dict[str, Any]] = {}
    for name, slot in slots.items():
        sharing = sum(style["color"] == PALETTE[slot] for style in styles.values())
        dashes = (
            (0, (1, 1)) if without_settings(name).endswith("_band") else _DASHES[(slot // 4 + sharing) % len(_DASHES)]
        )
        styles[name] = {"color": PALETTE[slot], "linestyle": dashes, "marker": _MARKERS[slot]}
    return styles


def literal(text: object) -> str:
    """Escape dollar signs, so that matplotlib does not read users' names as TeX."""
    return str(text).replace("$", r"\$")
