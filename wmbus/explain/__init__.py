"""Every byte of a telegram with its meaning, from what the decoder kept. It sees no key."""

from wmbus.explain.sections import Field, Section, explain

__all__ = ["Field", "Section", "explain"]
