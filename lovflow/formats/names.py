"""The names by which people know some near-Earth asteroids. Orbit files and astrometry give only their numbers."""

from lovflow.formats.designations import normalise, spaced

_NAMES = {
    "433": "Eros", "719": "Albert", "887": "Alinda", "1036": "Ganymed", "1221": "Amor", "1566": "Icarus",
    "1620": "Geographos", "1685": "Toro", "1862": "Apollo", "2062": "Aten", "2101": "Adonis", "2340": "Hathor",
    "3122": "Florence", "3200": "Phaethon", "3753": "Cruithne", "4179": "Toutatis", "4581": "Asclepius",
    "4660": "Nereus", "4769": "Castalia", "6489": "Golevka", "25143": "Itokawa", "29075": "1950 DA",
    "35396": "1997 XF11", "65803": "Didymos", "66391": "Moshup", "69230": "Hermes", "99942": "Apophis",
    "101955": "Bennu", "162173": "Ryugu", "163693": "Atira", "367943": "Duende", "410777": "2009 FD",
}  # fmt: skip
_NUMBERS = {normalise(name).casefold(): number for number, name in _NAMES.items()}


def spelling(text: str) -> str:
    """Return one key for all the ways to name an object, such as "Apophis", "(99942)" and "99942 apophis"."""
    number, _, rest = text.strip().partition(" ")
    is_both = _NUMBERS.get(normalise(rest.strip()).casefold()) == number
    folded = normalise(text).strip().casefold()
    return number if is_both else _NUMBERS.get(folded, folded)


def identity(name: str) -> str:
    """Return a key that is equal for the names of one object. Unlike `spelling`, it keeps P22aXy and P22axy apart."""
    return number if (number := spelling(name)) in _NAMES else normalise(name)


def full_name(name: str) -> str:
    """Return a normalised name as it is written in a sentence, such as "(99942) Apophis" or "2024 YR4"."""
    return f"({name}) {_NAMES[name]}" if name in _NAMES else spaced(name)
