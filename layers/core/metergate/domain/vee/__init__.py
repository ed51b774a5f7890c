"""Validation, estimation and usage: from resolved readings to what was used, and when.

Each rule looks only a bounded distance around a value, so that the value is the same whichever
range is asked for: a month equals its days, and an export equals the API.
"""
