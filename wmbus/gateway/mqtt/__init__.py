"""MQTT: telegrams and Home Assistant's discovery out, raw frames out and in."""
