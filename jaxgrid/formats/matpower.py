"""MATPOWER's .m case files."""

import re
from pathlib import Path

import numpy as np

from jaxgrid.formats.pypower import from_pypower
from jaxgrid.formats.text import read_text
from jaxgrid.grid.network import Network


def read_m(path: Path) -> Network:
    text = re.sub(r"%.*", "", read_text(path))
    if re.search(r"mpc\.\w+\(", text):
        raise NotImplementedError("statements in case files")
    case = {"version": "2", "baseMVA": float(re.findall(r"baseMVA = (.*);", text)[0])}
    for key, body in re.findall(r"mpc\.(\w+) = \[(.*?)\]", text, re.S):
        case[key] = np.loadtxt(body.replace(";", "").splitlines(), ndmin=2)
    return from_pypower(case, path.stem)
