"""True dynamics, recorded drives and closed-loop evaluation."""
