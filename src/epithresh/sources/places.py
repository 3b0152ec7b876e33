"""Countries by name, alias or code, told apart from regions. A near miss is suggested, never taken."""

import gettext
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from epithresh.sources.columns import folded
from epithresh.sources.reference import reference

_SHORT_FORMS = {"st": "saint", "rep": "republic", "dem": "democratic", "fed": "federal", "peoples": "people"}
_IGNORED = {"the", "of", "and"}
_LANGUAGES = ("fr", "es", "pt", "pt_BR", "de", "it", "ru", "ar", "zh_CN", "ja")
_REGION = re.compile(
    r"\b(world|global|total|africa|americas?|asia|europe|european|oceania|pacific|caribbean|mediterranean|australasia"
    r"|middle east|income|sdi|regions?|countries|states|union|oecd|g20|commonwealth|afro?|amro?|emro?|euro?|searo?"
    r"|wpro?|wb \w+)\b"
)


@dataclass(frozen=True)
class Location:
    """A place in a file. One without an ISO code is a region, or else is not recognised."""

    name: str
    iso3: str | None = None
    region: bool = False
    code: str = ""


NOWHERE = Location("")


def _key(name: str) -> str:
    words = folded(name).replace("people s", "people").split()
    # "AND" is Andorra.
    return " ".join(sorted(_SHORT_FORMS.get(w, w) for w in words if w not in _IGNORED or len(words) == 1))


@cache
def _spellings() -> dict[str, list[str]]:
    """Each country's names, the usual one first, and its codes."""
    import pycountry

    keys = ("common_name", "name", "official_name", "alpha_2", "alpha_3")
    found = {
        country.alpha_3: [*filter(None, (getattr(country, key, None) for key in keys)), str(int(country.numeric))]
        for country in pycountry.countries
    }
    return found | {iso3: [*names, *found.get(iso3, [iso3])] for iso3, names in reference("places")["aliases"].items()}


@cache
def _english() -> dict[str, str]:
    return {_key(name): iso3 for iso3, names in _spellings().items() for name in names}


@cache
def _translated() -> dict[str, str]:
    import pycountry

    found: dict[str, set[str]] = {}
    for language in _LANGUAGES:
        words = gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [language], fallback=True)
        for iso3, names in _spellings().items():
            for name in names:
                if (translation := words.gettext(name)) != name:
                    found.setdefault(_key(translation), set()).add(iso3)
    return {key: codes.pop() for key, codes in found.items() if len(codes) == 1}


def country_names() -> dict[str, str]:
    return {iso3: names[0] for iso3, names in _spellings().items()}


def country_name(iso3: str) -> str:
    return _spellings()[iso3][0]


def _by_code(code: str) -> str | None:
    return _english().get(_key(code.lstrip("0") if code.isdecimal() else code))


@lru_cache(maxsize=4096)
def iso3_of(text: str) -> str | None:
    """The country with this name or alias, ISO code of two or three letters, or M49 number."""
    text = text.strip()
    found = _by_code(text)
    if found or len(text) < 2 or (text.isascii() and len(text) <= 3) or _REGION.search(folded(text)):
        return found
    if found := _translated().get(_key(text)):
        return None if either_of(text) else found
    # As in "Iran (Islamic Rep.)" or "Yemen, Rep.", where the addition only gives the form of the state.
    state = r"\b(islamic|arab|fed(eral)?|rep(ublic)?|kingdom|of|the)\b"
    bare = re.sub(state, "", folded(text))
    return None if either_of(bare) or "congo" in bare or len(bare.strip()) < 4 else _english().get(_key(bare))


def either_of(text: str) -> list[str]:
    """The countries that an unclear name such as Korea may mean."""
    unclear = reference("places")["unclear"]
    return next(([country_name(c) for c in codes] for name, codes in unclear.items() if _key(name) == _key(text)), [])


@cache
def gbd_countries() -> dict[str, str]:
    runs = reference("places")["gbd"].items()
    return {str(i): iso3 for first, run in runs for i, iso3 in enumerate(run.split(), int(first)) if iso3 != "-"}


def locate(name: str, code: str = "") -> Location:
    """A publisher's code decides. One that is no country's is a region's."""
    if code:
        iso3 = _by_code(code)
        return Location(name or (country_name(iso3) if iso3 else code), iso3, iso3 is None, code)
    iso3 = iso3_of(name)
    if iso3 and name.isascii() and (len(name) <= 3 or name.isdecimal()):
        return Location(country_name(iso3), iso3, code=name)
    return Location(name, iso3, iso3 is None and _REGION.search(folded(name)) is not None)


def without_namesakes(locations: Sequence[Location]) -> list[Location]:
    """Without a code, Micronesia is the region if the country has its own rows, and Georgia among US states is one."""
    taken = {"FSM"} & {place.iso3 for place in locations if place.code}
    if {"alabama", "california", "florida", "texas"} & {place.name.casefold() for place in locations}:
        taken.add("GEO")
    return [replace(p, iso3=None) if p.iso3 in taken and not p.code else p for p in locations]


def by_kind(places: Collection[Location]) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
    """The countries' ISO codes, the regions' names, and the names that are neither, each in order."""
    return (
        tuple(sorted({place.iso3 for place in places if place.iso3})),
        tuple(sorted({place.name for place in places if place.region})),
        tuple(sorted({place.name for place in places if place.name and not place.iso3 and not place.region})),
    )
