"""The headings and units under which people keep a feeder's data."""

from functools import cache

from jaxgrid.formats.tables.headings import IGNORED, Column, Vocabulary

# Each unit's size in kilometres, ohms, ohms per kilometre, MW, MVAr, MVA or kiloamperes.
LENGTHS = {"km": 1.0, "m": 1e-3, "ft": 0.3048e-3, "feet": 0.3048e-3, "kft": 0.3048}
LENGTHS |= dict.fromkeys(("mi", "mile", "miles"), 1.609344)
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


def _phrases(words: str, nouns: str) -> str:
    """Each word alone, and before and after each noun."""
    pairs = [(word, noun) for word in words.split(",") for noun in nouns.split(",")]
    return ",".join([words, *(f"{word} {noun},{noun} {word}" for word, noun in pairs)])


def _column(name: str, *spellings: str, units: tuple[str, ...] = ()) -> Column:
    return Column(name, ",".join(spellings).split(","), units, required=False)


_BUS = "bus, node, end, end bus, end node, bus no, node no, bus number, bus id, id"
_LINE = "line, branch, br"
_LOAD = "load, demand"
_OHMS = (*IMPEDANCES, PER_UNIT, *PER_LENGTH)

COLUMNS = [
    _column(
        "from",
        _phrases("from, fr, f, sending, send, start, source", _BUS),
        "fb, sb, sn, se, bus1, node1, i, nl",
    ),
    _column(
        "to",
        _phrases("to, t, receiving, recieving, receive, rec, recv, target", _BUS),
        "tb, rb, rn, re, bus2, node2, j, nr, end, end bus, end node",
    ),
    _column("r", _phrases("r, resistance, resistance r", _LINE), "res, rij, r1", units=_OHMS),
    _column("x", _phrases("x, reactance, reactance x", _LINE), "xij, x1, xl", units=_OHMS),
    _column("length", _phrases("length", _LINE), "len, l, distance, km", units=(*LENGTHS,)),
    _column(
        "rating",
        _phrases("rating, limit, capacity", "line, thermal"),
        "rate, rate a, smax, max s, max, mva",
        units=(*APPARENT, *CURRENTS),
    ),
    _column(
        "ampacity",
        _phrases("imax, max i, max current, rated current", _LINE),
        "current limit, current rating",
        units=(*CURRENTS,),
    ),
    _column("status", _phrases("status, state", f"{_LINE}, switch"), "closed, in service"),
    _column("tie", _phrases("tie, open", "is, line, switch"), "normally open"),
    _column("type", _phrases("type, kind", f"{_LINE}, switch, bus"), "switch"),
    _column("bus", _phrases("bus, node", "no, number, num, id, i, name, load")),
    _column(
        "p",
        _phrases("p, pl, pd, kw, mw, active, real, active power, real power", _LOAD),
        _LOAD,
        units=(*ACTIVE, PER_UNIT),
    ),
    _column(
        "q",
        _phrases("q, ql, qd, kvar, mvar, reactive, reactive power", _LOAD),
        units=(*REACTIVE, PER_UNIT),
    ),
    _column("s", _phrases("s, kva, apparent power", _LOAD), units=(*APPARENT,)),
    _column("pf", "power factor, cos phi"),
    _column(
        IGNORED,
        _phrases("no, number, num, id, name", f"{_LINE}, section, switch, sl, s, sr, serial"),
        "line, branch, section, index, note, notes, comment, remarks",
    ),
]


@cache
def vocabulary() -> Vocabulary:
    return Vocabulary(COLUMNS)
