# A grey of 90 in 255 is 35% of the top speed.
image: aisles_speeds.png
mode: scale
resolution: 0.05
origin: [0.0, 0.0, 0.0]
negate: 0
occupied_thresh: 1.0
free_thresh: 0.0
