"""The model of a ground robot."""
