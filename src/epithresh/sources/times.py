"""Times as people write them. The order of day and month is settled once for a column, and never guessed."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

from epithresh.sources.columns import folded
from epithresh.sources.grid import CUT_SHORT
from epithresh.sources.numbers import SHORT_ROW, Fault, Notation, is_number
from epithresh.sources.options import setting

Time = float | datetime.date

YEAR_HEADINGS = ("year", "yr", "years", "annee", "ano", "anio", "jahr", "anno")
MONTH_HEADINGS = ("month", "mois", "mes", "monat", "mese")
WEEK_HEADINGS = ("week", "iso week", "isoweek", "semaine", "semana", "woche")
DATE_HEADINGS = ("date", "datum", "fecha", "data")

# English, French, Spanish, Portuguese, German and Italian. Any unambiguous beginning of three letters or more will do.
_MONTHS = (
    "january janvier enero janeiro januar gennaio",
    "february fevrier febrero fevereiro februar febbraio",
    "march mars marzo marco marz mrz",
    "april avril abril aprile",
    "may mai mayo maio maggio",
    "june juin junio junho juni giugno",
    "july juillet julio julho juli luglio",
    "august aout agosto",
    "september septembre septiembre setembro settembre",
    "october octobre octubre outubro oktober ottobre",
    "november novembre noviembre novembro",
    "december decembre diciembre dezembro dezember dicembre",
)
_FILLERS = re.compile(
    r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de|del|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?)\b"
)
_CLOCK = re.compile(r"[ T,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?\s*(?:Z|UTC|[+-]\d\d:?\d\d)?$", re.I)
_THREE_NUMBERS = re.compile(r"(\d{1,4})\s*([-/. ])\s*(\d\d?)\s*\2\s*(\d{1,4})\.?")
_LAST_YEAR_OF_THIS_CENTURY = 49
_ISO = "Write dates as year-month-day: 2020-03-31."


def year_of(time: Time) -> float:
    return time.year if isinstance(time, datetime.date) else time // 1


def shown(time: Time) -> str:
    return time.isoformat() if isinstance(time, datetime.date) else f"{time:.10g}"


def ordinal(time: Time) -> float:
    """A number by which times sort."""
    if isinstance(time, datetime.datetime):
        return time.toordinal() + (time.hour * 3600 + time.minute * 60 + time.second) / 86400
    return time.toordinal() if isinstance(time, datetime.date) else time


def month_number(word: str) -> int | None:
    found = [i for i, names in enumerate(_MONTHS, 1) if len(word) >= 3 and f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 else None


def read_times(labels: Sequence[str], heading: str, notation: Notation, order: str | None) -> list[Time | Fault]:
    """Each cell as a number or a date. A month, quarter or ISO week is its first day."""
    texts = [_spelt_out(label, folded(heading).split()) for label in labels]
    options = [{} if is_number(text) else _readings(text) for text in texts]
    orders = [order] if order else _orders_left(texts, options)
    seasons = [re.fullmatch(r"(\d{4})[-/](\d\d)", text) for text in texts if text]
    if len(seasons) > 1 and all(match and (int(match[1]) + 1) % 100 == int(match[2]) for match in seasons):
        return [(f'"{label}" may be a span of two years', f"Give one year. {_ISO}") for label in labels]
    if set(folded(heading).split()) & set(DATE_HEADINGS) and any(re.fullmatch(r"[1-6]\d{4}", text) for text in texts):
        return [
            (f'"{label}" looks like a spreadsheet\'s day number', f"Format the column as dates. {_ISO}")
            for label in labels
        ]
    filled = [text for text in texts if text[:1].isdecimal()]
    if len(filled) > 2 and all(re.fullmatch(r"(19|20)\d\d\.(0[1-9]|1[0-2]?)", text) for text in filled):
        remedy = "Write a month as 2020-03. If these are fractions of a year, give them a third decimal."
        return [(f'"{label}" may be a month or a fraction of a year', remedy) for label in labels]
    has_dates = any(options)
    return [
        notation.number(text) if is_number(text) and not has_dates else _chosen(label, readings, orders)
        for label, text, readings in zip(labels, texts, options, strict=True)
    ]


def names_periods(labels: Sequence[str], heading: str) -> bool:
    """Whether a column holds whole weeks or quarters, such as 2020-W14."""
    words = folded(heading).split()
    whole = r"\d{4} ?(w|wk|week|kw|q) ?\d\d?|(w|wk|week|kw|q) ?\d\d? \d{4}"
    return any(re.fullmatch(whole, folded(_spelt_out(label, words))) for label in labels[:3])


def _spelt_out(label: str, heading: list[str]) -> str:
    """Dates that look like numbers, with their separators: 20200331, and 202003 or 03.2020 under a fitting heading."""
    label = re.sub("[‐‑–−]", "-", label).removeprefix("'")
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", label):
        return f"{label[:4]}-{label[4:6]}-{label[6:]}"
    monthly, weekly = (any(word in heading for word in words) for words in (MONTH_HEADINGS, WEEK_HEADINGS))
    if (monthly or weekly) and (match := re.fullmatch(r"((?:19|20)\d\d)[-/.]?(\d\d)", label)):
        return f"{match[1]}-{'' if monthly else 'W'}{match[2]}"
    return label.replace(".", "/") if re.fullmatch(r"(0[1-9]|1[0-2])\.(19|20)\d\d", label) else label


def _orders_left(texts: Sequence[str], options: Sequence[dict[str, datetime.date]]) -> list[str]:
    """The orders under which every cell is a date."""
    open_cells = [(text, found) for text, found in zip(texts, options, strict=True) if found and "" not in found]
    orders = [order for order in ("dmy", "mdy", "ymd") if all(order in found for _, found in open_cells)]
    # No country that writes dates with points puts the month first.
    if "dmy" in orders and all(re.match(r"\d+\. ?\d+\.", text) for text, _ in open_cells):
        return ["dmy"]
    # Jan-20, Feb-20, Mar-20 are months; Mar-20, Mar-21, Mar-22 may well be days.
    months = [found["dmy"] for text, found in open_cells if "dmy" in found and len(folded(text).split()) == 2]
    if months and len({date.month for date in months}) > len({date.year for date in months}):
        return ["dmy"]
    return orders


def _chosen(label: str, readings: dict[str, datetime.date], orders: Sequence[str]) -> Time | Fault:
    if "" in readings:
        return readings[""]
    if label == CUT_SHORT:
        return SHORT_ROW
    if not label:
        return "this row has a value but no time", "Give its time, or remove the row. Units belong in the headings."
    if not readings:
        problem = f'"{label[:60]}" cannot be read safely as a time'
        return problem, f"Give numbers or dates throughout the column. {_ISO}"
    if not orders:
        return f'"{label}" is in a column whose dates do not all have their day and month in one order', _ISO
    dates = {readings[order] for order in orders if order in readings}
    if len(dates) == 1 and (len(orders) == 1 or "?" not in readings):
        return dates.pop()
    remedy = f'Give the order of day, month and year: {setting("date_order", "dmy")}, "mdy" or "ymd".'
    if not dates:
        return f'"{label}" is not a date in the order {orders[0]}', remedy
    meanings = " or ".join(f"{date.day} {date:%B %Y}" for date in sorted(dates))
    return f'the date "{label}" is ambiguous: it may be {meanings}{" or a day" if "?" in readings else ""}', remedy


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) <= _LAST_YEAR_OF_THIS_CENTURY else 1900)


def _readings(text: str) -> dict[str, datetime.date]:
    """The date under each order that gives one. The key is "" where order does not matter; "?" marks a doubt."""
    clock = _CLOCK.search(text)
    day = text[: clock.start()] if clock else text
    found: dict[str, datetime.date] = {}
    with suppress(ValueError, OverflowError):
        found = _in_each_order(match) if (match := _THREE_NUMBERS.fullmatch(day)) else _named(folded(day))
        if clock:
            hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
            after = datetime.timedelta(hours=hour, minutes=int(clock[2]), seconds=int(clock[3] or 0))
            midnight = datetime.time()
            return {o: datetime.datetime.combine(d, midnight) + after if after else d for o, d in found.items()}
    return found


def _in_each_order(match: re.Match[str]) -> dict[str, datetime.date]:
    first, middle, last = match[1], match[3], match[4]
    if len(first) == 4:
        return {"": datetime.date(int(first), int(middle), int(last))}
    found = {}
    for order, (y, m, d) in {
        "dmy": (last, middle, first),
        "mdy": (last, first, middle),
        "ymd": (first, middle, last),
    }.items():
        with suppress(ValueError):
            found[order] = datetime.date(_year(y), int(m), int(d))
    return found


def _named(text: str) -> dict[str, datetime.date]:
    """Months, weeks and quarters, and dates with the month's name. ``text`` is folded."""
    text = " ".join(re.findall(r"\d+|[^\W\d]+", _FILLERS.sub(" ", text)))
    if match := re.fullmatch(r"(?P<y>\d{4}) (?:m |年 )?(?P<m>\d\d?)(?: 月(?: (?P<d>\d\d?) 日)?)?", text):
        return {"": datetime.date(int(match["y"]), int(match["m"]), int(match["d"] or 1))}
    if match := re.fullmatch(r"(\d\d?) (\d{4})", text):
        return {"": datetime.date(int(match[2]), int(match[1]), 1)}
    unit = r"(?P<unit>w|wk|week|kw|q) (?P<n>\d\d?)"
    if match := re.fullmatch(rf"(?P<y>\d{{4}}) {unit}(?: (?P<d>[1-7]))?", text) or re.fullmatch(
        rf"{unit} (?P<y>\d{{4}})", text
    ):
        year, number, day = int(match["y"]), int(match["n"]), int(match.groupdict().get("d") or 1)
        quarterly = match["unit"] == "q"
        return {
            "": datetime.date(year, 3 * number - 2, 1)
            if quarterly
            else datetime.date.fromisocalendar(year, number, day)
        }
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    month = month_number(words[0]) if len(words) == 1 else None
    if month is None or len(numbers) not in (1, 2):
        return {}
    if len(numbers) == 2:
        year_text, day_text = numbers if len(numbers[0]) == 4 else reversed(numbers)
        return {"": datetime.date(_year(year_text), month, int(day_text))}
    date = datetime.date(_year(numbers[0]), month, 1)
    return {"": date} if int(numbers[0]) > 31 else dict.fromkeys(("dmy", "mdy", "ymd", "?"), date)
