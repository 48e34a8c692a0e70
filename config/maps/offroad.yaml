# Rough ground, from 0 (firm) to 98 (deep mud). With `raw`, a pixel is its own value.
image: offroad.png
mode: raw
resolution: 0.1
origin: [-2.5, -2.5, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
