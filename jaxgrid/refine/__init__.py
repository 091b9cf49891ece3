"""Derivatives, and the local refinement that can follow any search."""

from jaxgrid.refine.gradients import Derivatives, Sensitivities, derivatives, sensitivities

__all__ = ["Derivatives", "Sensitivities", "derivatives", "sensitivities"]
