"""The controller node, with the inputs and outputs that only it has."""
