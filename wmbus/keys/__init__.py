"""Meters' keys: the ring that the decoder asks, its files, and importers for suppliers' files."""
