"""A policy across a lossy link: in small packets, nearest first, and only what has changed."""
