"""What every node is built on: parameters, the lifecycle, messages and background work."""
