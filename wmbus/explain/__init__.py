"""Every byte of a telegram with its meaning. It works from what the decoder kept, and sees no key."""

from wmbus.explain.sections import Field, Section, explain

__all__ = ["Field", "Section", "explain"]
