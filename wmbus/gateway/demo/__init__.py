"""A simulated household for `--device demo` and `wmbus emulate`."""

from wmbus.gateway.demo.meters import METERS, DemoFrame, DemoMeter, demo_frames, demo_keys
from wmbus.gateway.demo.schedule import play

__all__ = ["METERS", "DemoFrame", "DemoMeter", "demo_frames", "demo_keys", "play"]
