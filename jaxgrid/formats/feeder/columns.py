"""The headings and units under which people keep a feeder's data."""

from jaxgrid.formats.tables.headings import IGNORED, Column

# Each unit's size, in kilometres, ohms, megawatts, megavars, MVA or kiloamperes.
LENGTHS = {
    **{"km": 1.0, "m": 1e-3, "ft": 0.3048e-3, "feet": 0.3048e-3, "kft": 0.3048},
    **dict.fromkeys(("mi", "mile", "miles"), 1.609344),
}
IMPEDANCES = {"ohm": 1.0, "mohm": 1e-3}
PER_LENGTH = {
    f"{ohms}{per}{length}": IMPEDANCES[ohms] / LENGTHS[length]
    for ohms in IMPEDANCES
    for per in ("per", "")
    for length in LENGTHS
}
ACTIVE = {"kw": 1e-3, "mw": 1.0, "w": 1e-6}
REACTIVE = {"kvar": 1e-3, "mvar": 1.0, "var": 1e-6}
APPARENT = {"kva": 1e-3, "mva": 1.0}
CURRENTS = {"a": 1e-3, "amp": 1e-3, "amps": 1e-3, "ka": 1.0}
PER_UNIT = "pu"


def _spellings(text: str) -> list[str]:
    return text.split(", ")


def _end(words: str, abbreviations: str) -> list[str]:
    nouns = (
        "",
        "bus",
        "node",
        "end",
        "end bus",
        "end node",
        "bus no",
        "node no",
        "bus number",
        "id",
    )
    phrases = [(word, noun) for word in _spellings(words) for noun in nouns]
    both_ways = [text for word, noun in phrases for text in (word + noun, noun + word)]
    return both_ways + _spellings(abbreviations)


def _load(letter: str, kinds: str, units: str) -> list[str]:
    names = [letter, letter + "l", letter + "d", *_spellings(kinds)]
    names += [f"{kind} power" for kind in _spellings(kinds)]
    phrases = [(name, noun) for name in names for noun in ("", "load", "demand")]
    return [t for name, noun in phrases for t in (name + noun, noun + name)] + _spellings(units)


def _optional(name: str, spellings: list[str], *units: str) -> Column:
    return Column(name, spellings, units, required=False)


_IMPEDANCE_UNITS = (*IMPEDANCES, PER_UNIT, *PER_LENGTH)
_COUNTED = ("line", "branch", "br", "section", "sl", "s", "sr", "serial", "switch", "load", "")
_LABELS = [thing + tag for thing in _COUNTED for tag in ("no", "number", "num", "id", "name")]

COLUMNS = [
    _optional(
        "from",
        _end("from, fr, f, sending, send, start, source", "fb, sn, sb, se, bus1, node1, i, nl, de"),
    ),
    _optional(
        "to",
        _end("to, t, receiving, recieving, receive, rec, recv, target", "tb, rn, rb, re, j, nr")
        + _spellings("bus2, node2, end, end bus, end node, bus j, node j"),
    ),
    _optional(
        "r",
        _spellings("resistance, res, line r, line resistance, rij, r1, br r"),
        *_IMPEDANCE_UNITS,
    ),
    _optional(
        "x", _spellings("reactance, line x, line reactance, xij, x1, xl, br x"), *_IMPEDANCE_UNITS
    ),
    _optional("length", _spellings("len, l, line length, distance, km"), *LENGTHS),
    _optional(
        "rating",
        _spellings("rate, rate a, smax, max s, limit, line limit, thermal limit, capacity, max"),
        *APPARENT,
        *CURRENTS,
    ),
    _optional(
        "ampacity",
        _spellings("imax, max i, max current, current limit, current rating, rated current"),
        *CURRENTS,
    ),
    _optional(
        "status",
        _spellings("closed, is closed, in service, state, switch status, switch state, br status"),
    ),
    _optional("tie", _spellings("is tie, tie line, tie switch, open, is open, normally open")),
    _optional("type", _spellings("kind, line type, branch type, switch type, switch")),
    _optional(
        "bus",
        _spellings(
            "node, bus no, node no, bus number, node number, bus id, node id, bus i, load bus"
        ),
    ),
    _optional("p", _load("p", "active, real", "load, demand, kw, mw, kw load"), *ACTIVE, PER_UNIT),
    _optional(
        "q",
        _load("q", "reactive", "kvar, mvar, kvar load, load kvar, load mvar"),
        *REACTIVE,
        PER_UNIT,
    ),
    _optional("s", _load("s", "apparent", "kva, load kva"), *APPARENT),
    _optional("pf", _spellings("power factor, cos phi")),
    _optional(
        IGNORED, _LABELS + _spellings("line, branch, section, index, note, notes, comment, remarks")
    ),
]
