"""Rosbags in, clean time series out."""
