"""Metergate: an open, serverless AMI head-end."""

from metergate import _moved

__version__ = "0.2.0"

_moved.install()
