"""Problems over one power flow: optimal power flow, reactive dispatch, and a user's own."""

from jaxgrid.problems.transmission.adjustments import vary
from jaxgrid.problems.transmission.builders import custom, opf, orpd
from jaxgrid.problems.transmission.settings import OpfSettings, OrpdSettings

__all__ = ["OpfSettings", "OrpdSettings", "custom", "opf", "orpd", "vary"]
