"""Arrays in, arrays out: the pure JAX kernels under jaxgrid."""
