"""Power-system optimisation in JAX."""
