"""Maps and unsafe sets, and the distance to them."""
