"""The koopman-reach-safe command."""
