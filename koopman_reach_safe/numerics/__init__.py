"""Array types, compiled kernels and the RBF grid."""
