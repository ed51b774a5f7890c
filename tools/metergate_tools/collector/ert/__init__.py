"""Itron ERT and Neptune R900 radios, from the JSON lines of rtlamr or rtl_433."""
