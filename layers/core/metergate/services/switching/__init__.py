"""Remote connect and disconnect. docs/how-to/connect-and-disconnect.md describes them.

`ordering` accepts a command, `safeguards` decide whether it may go, and `results` ends it.
"""
