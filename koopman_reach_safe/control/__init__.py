"""The feedback law and its safety filter. Loads neither HiGHS nor Matplotlib."""
