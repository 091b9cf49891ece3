"""Derivatives, and the local refinement that can follow any search."""

from jaxgrid.refine.gradients import Derivatives, Sensitivities, derivatives, sensitivities
from jaxgrid.refine.refinement import Refiner

__all__ = ["Derivatives", "Refiner", "Sensitivities", "derivatives", "sensitivities"]
