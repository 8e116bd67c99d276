"""An emulated bus, for the tests and for `--device demo`."""
