"""The feedback law and its guard. Loads neither Numba nor HiGHS nor Matplotlib."""
