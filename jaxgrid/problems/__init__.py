"""Problems: controls, an objective and limits. Each kind of study has a builder here."""

from jaxgrid.problems.assessment import Assessment, Violation, assess
from jaxgrid.problems.base import Problem
from jaxgrid.problems.box import box
from jaxgrid.problems.economic import Fuel, Unit, dispatch
from jaxgrid.problems.feeders import der, dg, reconfig
from jaxgrid.problems.outcome import Limit, Objective, Outcome
from jaxgrid.problems.study import bundled_studies, load_study
from jaxgrid.problems.transmission import custom, opf, orpd, vary

__all__ = [
    "Assessment",
    "Fuel",
    "Limit",
    "Objective",
    "Outcome",
    "Problem",
    "Unit",
    "Violation",
    "assess",
    "box",
    "bundled_studies",
    "custom",
    "der",
    "dg",
    "dispatch",
    "load_study",
    "opf",
    "orpd",
    "reconfig",
    "vary",
]
