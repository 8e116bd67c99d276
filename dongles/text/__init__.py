"""Frames written as text: hex, logs, JSON and CSV. Each line's format is told from the line."""

from dongles.text.hexes import parse_hex
from dongles.text.messages import parse_message
from dongles.text.stream import TextStream

__all__ = ["TextStream", "parse_hex", "parse_message"]
