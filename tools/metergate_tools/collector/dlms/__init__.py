"""A DLMS/COSEM client (IEC 62056), with logical names.

driver    what is read, and when
objects   the meter's registers, profiles, clock and relay
client    an association: GET and ACTION, ciphered by `security`
links     messages over the TCP wrapper, or over `hdlc`
axdr      the encoding of values
"""
