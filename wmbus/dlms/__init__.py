"""DLMS/COSEM inside M-Bus, as electricity meters push it. No I/O.

`segments` joins frames into an APDU, `ciphering` opens it, `notification` and `axdr` parse it,
`registers` and `obis` turn its body into records and readings, and `reader` runs them in turn.
"""
