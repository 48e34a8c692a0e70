"""The largest inputs accepted. Each is checked before memory is taken."""

MAX_DIMENSIONS = 4
MAX_INPUTS = 4
MAX_GRID_NODES = 40_000_000
# A full-field model has a stencil for every node and action, and a planar one does not.
MAX_STENCIL_ENTRIES = 150_000_000
MAX_GRAM_ENTRIES = 150_000_000
MAX_COLD_HIGHS_STATES = 300_000
# A footprint or a car takes more memory for each node than a disc that spins.
MAX_POSE_NODES = 20_000_000
MAX_FOOTPRINT_CORNERS = 200
# In m from the pose. A larger footprint is most likely in another unit.
MAX_FOOTPRINT_REACH = 10.0
MAX_MAP_CELLS = 25_000_000
MAX_WAYPOINTS = 1000
# Of all legs of a route that is solved whole.
MAX_ROUTE_NODES = 80_000_000
MAX_PATH_POSES = 50_000
# In m.
MAX_PATH_LENGTH = 20_000.0
MAX_SCAN_BEAMS = 50_000
MAX_CLOUD_POINTS = 500_000
# In m. Returns from further away are no obstacles yet.
SENSOR_HORIZON = 10.0
# Beyond so many remembered points, the furthest are forgotten.
MAX_MARKS = 40_000
# Of the planning grid, where there is no map.
MAX_ROAMING_CELLS = 400_000
MAX_ARCHIVE_BYTES = 1_000_000_000
MAX_YAML_BYTES = 1_000_000
MAX_SIMULATED_SECONDS = 86_400
