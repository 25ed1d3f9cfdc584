"""The column names that people use for each role."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache

_UNITS = "years year yrs yr months month mo weeks week wk days day hours hour hrs minutes min"
#: A column under one of these names may hold a subject's 0/1 or a group's count.
_EVENTS = (
    "positive pos seropositive seropos infected affected diseased immune reactive dead died failed cracked tumor "
    "tumour detected converted seroconverted responded weaned menarche positiv positif positivo"
)
_NAMES = {
    "time": "time t age times inspection inspectiontime obstime observationtime monitoringtime examtime visittime "
    "duration followup followuptime agegroup agegrp ageband ageclass agecat midage agemid midpoint ageinspection "
    "ageexam agesampling agesurvey sacrificetime alter zeit edad idade leeftijd temps tiempo tijd "
    "years months weeks days hours yrs month week day hour survtime survivaltime",
    "status": "status delta d event indicator result outcome δ serostatus serology igg igm antibody antibodies "
    f"seroconversion response infection disease failure fail death case ergebnis resultat resultado {_EVENTS}",
    "positives": f"positives freq1 events cases successes yes deaths failures responders killed fail "
    f"positivos success response tumors tumours cracks sick ill r {_EVENTS}",
    "negatives": "negatives negative neg no well uninfected seronegative seroneg susceptible unaffected "
    "healthy nonreactive "
    "alive survived survivors nonevents noncases notinfected negativ negatif negativo negativos none censored",
    "total": "total tot n freq2 tested size trials examined inspected sampled samplesize samples subjects atrisk "
    "nsample denominator screened gesamt totaal population persons people "
    "units mice animals number all nall no m",
    "cause": "cause type failure causes failurecause causefailure failuretype eventtype causedeath",
    "cause 0": "none noevent nofailure nocause eventfree censored alive healthy",
    "left": "left l lower lo low lefttime start ltime lb from agefrom agelower agemin minage lastneg lastnegative tl "
    "li t1 time1",
    "right": "right r upper hi high u righttime stop end rtime ub to ageto ageupper agemax maxage firstpos "
    "firstpositive tr ri t2 time2",
    "band start": "lower lo low from start min agefrom agelower agelo agelow agemin minage agestart age1",
    "band end": "upper hi high to end max ageto ageupper agehi agehigh agemax maxage ageend age2",
    "interval": "interval intervals",
    "first": "first t1 time1 t u inspection1 firstinspection",
    "second": "second t2 time2 u v inspection2 secondinspection",
    "by_first": "byfirst delta1 d1 delta δ1 δ",
    "between": "between delta2 d2 gamma δ2 γ",
    "after": "after delta3 d3 mu δ3 μ",
    "censoring": "status event delta δ cens censor censored censoring",
    "birth": "birth birthdate datebirth dob born birthday",
    "frequency": "freq frequency frequencies count",
    "weight": "weight weights",
    "id": "id index row rowname rownames subject subjectid patient patientid obs unnamed0 pid sid recno caseno "
    "ptno patno ptid subj subjid animalno animalid mouseid mouse animal",
    "remarks": "remarks remark comment comments note notes bemerkung bemerkungen commentaire observaciones opmerking",
    # These names count as an outcome, unless a column with an unknown name could be the outcome.
    "weak": "type failure dead died death",
    # Never a time, a count or a status.
    "other": "sex gender male female group grp arm treatment trt site centre center region country area district "
    "school year smoker race ethnicity stratum cohort geschlecht sexe sexo",
    "share": "percentage proportion prev",
}
_ROLES = {role: set(names.split()) for role, names in _NAMES.items()}
#: Single words that hint at what a column holds. They can support a warning or question, but never choose a reading.
_HINTS = {
    "time": {*_UNITS.split(), "time", "futime", "age", "duration", "followup", "exit"} - {"min"},
    "entry": {"entry", "enter", "entered", "enrol", "enroll", "enrolment", "enrollment", "trunc", "truncation"},
    "exit": {"stop", "tstop", "exit"},
    "left": {"left", "l", "start"},
    "right": {"right", "r", "stop", "end"},
}
_CLUSTERS = re.compile(r"(cluster|family|household|litter|herd|pair|village|psu)(no|nr|num|number|code)?")
_WEIGHT = "(weights?|wts?|wgt|wght|w)"
_SAMPLING = re.compile(
    rf"(sampling|sample|samp|survey|svy|design|probability|prob|inverse|final|person|pop|post|strat|ip[a-z]?|p|s)+{_WEIGHT}"
    r"|.*(sampling|survey)weights?.*"
)
#: Words that add nothing to a name, as in "no. of positives" or "age at test, in years".
_FILLERS = {*_UNITS.split(), "n", "no", "nr", "num", "number", "count", "of", "at", "in", "is", "test", "end", "bound"}
#: If a name ends with one of these words, that word decides its role, as in "patient id" or "HAV result".
_ENDINGS = {"id": "id", "result": "status", "serostatus": "status", "igg": "status"}
#: These occur in data too, so they do not mark a header.
_VALUES = {
    "yes",
    "no",
    "none",
    "censored",
    "alive",
    "healthy",
    "male",
    "female",
    "low",
    "high",
    "case",
    *_EVENTS.split(),
}


def simplified(name: str | None) -> str:
    """Lower case, without accents, punctuation or a unit in brackets."""
    return "".join(words(name))


def words(name: str | None) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFKD", name or "") if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*[)\]]", "", plain)).lower())


@cache
def roles_of(name: str | None) -> frozenset[str]:
    """The roles that a column's name suggests. Empty for a name that is not known."""
    parts = words(name)
    whole = "".join(parts)
    if "%" in (name or "") or {"pct", "percent", "prop", "rate"} & set(parts) or whole.endswith("prevalence"):
        return frozenset({"share"})
    if whole and (name or "").rstrip().endswith(("+", "-", "−")):  # IgG+
        return frozenset({"positives" if (name or "").rstrip().endswith("+") else "negatives"})
    denied = re.fullmatch(r"(?i)\s*(no|not|non|without)[ _-]+(?!of\b)(.+)", name or "")
    if denied and whole not in _ROLES["cause 0"] and roles_of(denied[2]) & {"positives", "status"}:
        if parts[0] == "no":  # "no tumor" may be the number with one
            return frozenset({"negatives", "positives"})
        return frozenset({"negatives"})
    if match := re.fullmatch(r"(?:cause|type|n|c|k|f)?(\d+)", whole):
        return frozenset({f"cause {int(match[1])}"})
    uncounted = whole.removeprefix("n") if len(whole) > 3 else whole
    for key in (whole, "".join(word for word in parts if word not in _FILLERS), uncounted):
        if found := frozenset(role for role, names in _ROLES.items() if key in names):
            return found
    return frozenset({_ENDINGS[parts[-1]]} if parts and parts[-1] in _ENDINGS else ())


def mentions(name: str | None, hint: str) -> bool:
    return not _HINTS[hint].isdisjoint(word.rstrip("0123456789") for word in words(name))


def names_entry(name: str | None) -> bool:
    """Whether the name means the time of entry. An age or a measurement at entry is more often a covariate."""
    return mentions(name, "entry") and set(words(name)) <= {*_HINTS["entry"], *_FILLERS, "time", "t", "left"}


def names_clusters(name: str | None) -> bool:
    return bool(_CLUSTERS.fullmatch(simplified(name)))


def names_sampling_weights(name: str | None, may_be_bare: bool) -> bool:
    """Whether the name means sampling weights.

    The word "weight" alone more often means body weight, so it counts only with `may_be_bare`.
    """
    is_bare = re.fullmatch(_WEIGHT, (name or "").lower())
    return bool(_SAMPLING.fullmatch(simplified(name)) or (may_be_bare and is_bare))


def says_nothing(name: str | None) -> bool:
    """Whether the name is missing, or was generated by a program, as V1 is."""
    return bool(re.fullmatch(r"|[abcxyz]|(v|x|var|col|column|field|unnamed)\d+", simplified(name)))


def known_names(row: Sequence[str]) -> int:
    """How many cells are known column names that could not also be data."""
    names = (cell for cell in row if simplified(cell) not in _VALUES and not simplified(cell).isdigit())
    return sum(bool(roles_of(name) - {"negatives"}) or simplified(name) == "negatives" for name in names)


def is_count_header(row: Sequence[str]) -> bool:
    """Whether the row is a header such as `time, 0, 1, 2`, where the numbers name causes."""
    codes = [cell.strip() for cell in row[1:]]
    return len(row) > 2 and "time" in roles_of(row[0]) and codes == [str(k) for k in range(len(codes))]
