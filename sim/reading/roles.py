"""The column names that people use for each role."""

import re
from collections.abc import Sequence

_NAMES = {
    "time": "time t age times inspection inspectiontime obstime observationtime",
    "status": "status delta d event indicator infected result outcome seropositive δ",
    "positives": "positives positive pos npos npositive freq1 events cases successes yes infected seropositive dead",
    "negatives": "negatives negative neg nneg nnegative no uninfected seronegative susceptible alive none censored",
    "total": "total tot n freq2 tested size ntotal trials",
    "cause": "cause type failure causes failurecause",
    "left": "left l lower lo lefttime start",
    "right": "right r upper hi u righttime stop end",
    "first": "first t1 time1 t inspection1 firstinspection",
    "second": "second t2 time2 u inspection2 secondinspection",
    "by_first": "byfirst delta1 d1 delta δ1 δ",
    "between": "between delta2 d2 gamma δ2 γ",
    "after": "after delta3 d3 mu δ3 μ",
    "frequency": "freq frequency frequencies count",
    "weight": "weight weights",
    "id": "id index row rowname rownames subject subjectid patient patientid obs unnamed0",
}
ROLES = {role: names.split() for role, names in _NAMES.items()}
_ALL = {name for names in ROLES.values() for name in names}


def simplified(name: str | None) -> str:
    """Lower case, without punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", (name or "").lower())


def known_names(row: Sequence[str]) -> int:
    return sum(
        simplified(cell)
        in _ALL - {"yes", "no", "none", "dead", "alive", "censored", "pos", "neg", "positive", "negative"}
        for cell in row
    )


def is_count_header(row: Sequence[str]) -> bool:
    """As in `time, 0, 1, 2`, where the numbers name causes."""
    codes = [cell.strip() for cell in row[1:]]
    return len(row) > 2 and simplified(row[0]) in ROLES["time"] and codes == [str(k) for k in range(len(codes))]
