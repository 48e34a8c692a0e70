"""Choosing among the poses and commands of a ground robot's bag."""
