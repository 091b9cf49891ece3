"""Scripts that repeat the papers' protocols and measure speed: `python -m experiments.NAME`."""
