"""Ages, sexes and other groups under one spelling each."""

import re

from epithresh.sources.columns import folded

ALL_AGES, BOTH_SEXES, STANDARDIZED, UNKNOWN = "all", "both", "age-standardized", "unknown"

_WHOLE = r"|all|total|totl|overall|tous|todos|gesamt"
_STANDARDIZED = re.compile(r"(?<!not )(?<!non )\bage ?(standardi[sz]ed|adjusted|std)\b|^standardi[sz]ed$|^asr$")
_YEARS = r"y(?:ears?|rs?)?(?: old| of age)?|ans|años|anos|anni|jahre|岁|歳|лет"
_AGE_IN_NAME = re.compile(
    r"\b(?:(under-\d\d?)|age[sd]? (<\d\d?|\d\d? ?(?:[-–]|to) ?\d\d?|\d\d?(?:\+| and above| and over| or older)))"
    r"(?![\d.,]*\d| ?(?:%|months?|weeks?|days?|k?[mg]\b))"
)


def is_standardized(text: str) -> bool:
    return _STANDARDIZED.search(folded(text)) is not None


def age_of(text: str) -> str:
    """One of "all", "age-standardized", "<5", "15-49" and "70+", in years; or else the text as it is."""
    if is_standardized(text):
        return STANDARDIZED
    if re.fullmatch(
        rf"(agegroup )?(years ?)?({_WHOLE}|all ?ages?|all age groups|total all ages)( years)?", folded(text)
    ):
        return ALL_AGES if folded(text) or not text else text
    bare = re.sub(r"^(agegroup_|aged?\b)", "", text.strip().casefold().replace("–", "-"))
    bare = re.sub(rf"^(?:{_YEARS})_?|(?:{_YEARS})(?=$|\s|\+)|\s", "", bare)
    if match := re.fullmatch(r"(?:<|lt|under|below)-?(\d{1,3})", bare):
        return f"<{int(match[1])}"
    if match := re.fullmatch(r"(\d{1,3})(?:-|to|t)(\d{1,3})", bare):
        return f"{int(match[1])}-{int(match[2])}" if int(match[1]) else f"<{int(match[2]) + 1}"
    if match := re.fullmatch(r"(?:ge|>=|≥)(\d{1,3})|(\d{1,3})(?:\+|plus|andover|andolder)", bare):
        return f"{int(match[1] or match[2])}+"
    return text.strip()


def age_in(name: str) -> str:
    """The one range of years of age that an indicator's name gives, as in "among children under 5"; or else "all"."""
    words = re.sub(r"\bunder.five\b", "under-5", name.casefold())
    words = re.sub(r"\b(children|age[sd]?) under (?=\d)|\bunder (?=\d+ years)", "under-", words)
    ages = {age_of(re.sub("and above|or older", "+", match[1] or match[2])) for match in _AGE_IN_NAME.finditer(words)}
    return ages.pop() if len(ages) == 1 else ALL_AGES


def sex_of(text: str) -> str:
    key = folded(text).removeprefix("sex ")
    if re.fullmatch(rf"{_WHOLE}|both|both sexes|btsx|persons", key):
        return BOTH_SEXES
    if key in ("m", "male", "males", "mle", "men"):
        return "male"
    return "female" if key in ("f", "female", "females", "fmle", "women") else text.strip()


def group_of(*labels: str) -> str:
    """Any further breakdowns, such as rural or urban, as one label. It is empty for the whole population."""
    whole = rf"(\w+ )?({_WHOLE})|general ?population|all population"
    return "; ".join(label for label in labels if not re.fullmatch(whole, folded(label)))
