"""The benchmark behind `make bench`: wmbus side by side with pymbusparser and pyMeterBus."""
