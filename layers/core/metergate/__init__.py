"""Metergate: an open, serverless AMI head-end."""

from metergate import _moved

__version__ = "0.1.0"

_moved.install()
