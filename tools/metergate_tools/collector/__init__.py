"""The edge collector: `metergate collect`. It reads real meters and speaks for them as ESM radios.

    source -> driver (p1, ert, dlms) -> Recorder -> Spool -> Uplink -> the head-end's field routes

A reading is taken once it is committed to the spool, together with whatever its driver must
remember. So the process may be killed at any moment, and an error of the disk simply ends it.
"""
