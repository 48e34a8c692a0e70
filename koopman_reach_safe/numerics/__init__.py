"""Array types, compiled kernels, threads and the RBF grid."""
