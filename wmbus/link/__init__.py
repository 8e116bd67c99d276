"""The link layer: CRCs, radio and wired frames, addresses and the extended link layer."""
