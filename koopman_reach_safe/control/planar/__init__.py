"""Driving a ground robot."""
