"""A small interpreter for the MATLAB that case files are written in.

It runs arithmetic, indexing, `if` and `for` on NumPy arrays, within fixed limits, and reaches
nothing outside the file. Any other statement raises `MatlabError` with its line.
"""

from jaxgrid.formats.matlab.interpreter import run
from jaxgrid.formats.matlab.values import MatlabError

__all__ = ["MatlabError", "run"]
