"""Local refinement of the points that a search found."""

from jaxgrid.refine.search import refiner

__all__ = ["refiner"]
