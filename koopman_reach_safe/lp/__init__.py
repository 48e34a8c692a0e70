"""The Markov operator, the linear program over densities, and its solvers."""
