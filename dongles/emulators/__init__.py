"""Emulated sticks on real pseudo-terminals, for tests and for trying things without hardware."""

from dongles.emulators.emulator import Emulator

__all__ = ["Emulator"]
