"""Compressing an item's body. Most bodies are too short to repeat their own field names, so zlib
is given those beforehand, as a preset dictionary. It ends with the item's key, much of which the
body repeats.
"""

import zlib
from collections.abc import Iterable

# Stored items refer to these exact bytes by a checksum. Never edit them: to fit new fields,
# add a second dictionary and choose by that checksum.
_DICTIONARY = (
    b'"rank":[30,"20","due_at":"20","ready":true,"flight":null,"hold":null,"held_since":null}'
    b'"quantity":"price","quantity":"peak_demand_kw","quantity":"tier1_delivered_kwh",'
    b'"quantity":"tier2_delivered_kwh","quantity":"received_kwh","peak_at":"20'
    b'{"tenant":"","meter_no":"","series":"register","data_set":1,"changed_at":"20'
    b'","series":"interval","data_set":1,'
    b'"changed_at":"20","window":["20T00:15:00Z","20T00:00:00Z"],"seconds":900,"columns":{'
    b'"delivered_kwh":{"unit":"kWh","scalar":1000,"divisor":1,"counts":['
    + b"null,"
    * 96
    + b'],"rivals":[]},"received_kwh":{"unit":"kWh","scalar":1000,"divisor":1,"counts":[null,'
    b'"seconds":900,"columns":{'
    b'"interval_delivered_kvah":{"unit":"kVAh","scalar":1000,"divisor":1,"counts":['
    b'],"rivals":[]},"interval_delivered_kvarh":{"unit":"kVARh","scalar":1000,"divisor":1,'
    b'"counts":[],"rivals":[]},"interval_delivered_kwh":{"unit":"kWh","scalar":1000,"divisor":1,'
    b'"counts":[],"rivals":[]},"interval_received_kwh":{"unit":"kWh","scalar":1000,"divisor":1,'
    b'"counts":['
    + b"0," * 95
    + b'0],"marks":['
    + b"0," * 95
    + b'0],"rivals":[]}},"open_at":null,"expires_at":"20:00Z","received_at":null}'
    b'","readings":[{"series":"register","quantity":"delivered_kwh","time":"20T00:00:00Z",'
    b'"value":"0","unit":"kWh","status":0,"flags":[],"seconds":null,"tier":null,"label":null,'
    b'"peak_at":null,"origin":{"device":"","configured_at":null,"resolution":"0.001"},"rivals":[]},'
    b'{"series":"register","quantity":"received_kwh","time":"20"rivals":[]}],"expires_at":"20'
    b'{"tenant":"","meter_no":"","start":"20:00Z","samples":[],"received_at":"20'
    b'{"tenant":"","meter_no":"","reading":{"series":"demand","quantity":"demand_kw","time":"20'
    b'Z","value":"","unit":"kW","status":0,"flags":[],"seconds":null,"tier":null,"label":null,'
    b'"peak_at":null,"origin":null,"rivals":[]},"received_at":"20Z","expires_at":"20'
)


def compress(body: bytes, key: Iterable[str] = ()) -> bytes:
    # Counts are noise, in which short matches cost more than they save.
    deflater = zlib.compressobj(strategy=zlib.Z_FILTERED, zdict=_dictionary(key))
    return deflater.compress(body) + deflater.flush()


def decompress(stored: bytes, key: Iterable[str] = ()) -> bytes:
    """Also opens a body that was compressed with no dictionary."""
    inflater = zlib.decompressobj(zdict=_dictionary(key))
    body = inflater.decompress(stored)
    if not inflater.eof:
        raise zlib.error("the body is cut short")
    return body


def _dictionary(key: Iterable[str]) -> bytes:
    return _DICTIONARY + "".join(key).encode()
