"""A ground robot's LP: poses, whose stencils are tied over position."""
