"""What every stage shares: errors, parameters, files and the RBF grid."""
