# Drawn by docs/make_badlands.py.
image: badlands.png
resolution: 0.125
origin: [0.0, 0.0, 0.0]
min_height: 0.0
max_height: 5.0
