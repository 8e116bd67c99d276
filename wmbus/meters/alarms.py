"""The names in a telegram's `alarms`, the same on every make, with a label for people."""

from wmbus.transport import tpl

STATUS_ALARMS = {
    name: name.replace("_", " ").capitalize() for names in tpl.ALARMS for name in names
}
"""Any meter can raise these, through the status byte."""

_CONDITIONS = {
    "leak": "Leak",
    "burst": "Burst pipe",
    "dry": "Dry",
    "air": "Air in the pipe",
    "backflow": "Backflow",
    "mounted_backwards": "Mounted backwards",
    "no_flow": "No flow",
    "flow_high": "Flow too high",
    "flow_low": "Flow too low",
    "blocked": "Meter blocked",
    "oversized": "Meter too large for the flow",
    "undersized": "Meter too small for the flow",
    "submerged": "Submerged",
    "temperature_high": "Temperature too high",
    "temperature_low": "Temperature too low",
    "temperature_out_of_range": "Temperature out of range",
    "temperature_difference": "Implausible temperature difference",
    "humidity_out_of_range": "Humidity out of range",
    "pressure_high": "Pressure too high",
    "pressure_low": "Pressure too low",
    "pressure_drop": "Pressure drop",
    "pressure_surge": "Pressure surge",
    "pressure_transient": "Pressure transient",
    "voltage_high": "Voltage too high",
    "current_high": "Current too high",
    "frequency_out_of_range": "Frequency out of range",
    "smoke": "Smoke",
    "test": "Test running",
    "dirty": "Needs cleaning",
    "obstructed": "Obstructed",
    "open": "Open",
    "external_alarm": "External alarm",
    "general_alarm": "General alarm",
    "tamper": "Tampering",
    "magnet": "Magnetic field",
    "removed": "Removed",
    "battery_low": "Battery low",
    "power_lost": "Power supply lost",
    "end_of_life": "End of life",
    "calibration_expired": "Calibration expired",
    "reset": "Was reset",
    "clock_invalid": "Clock invalid",
    "configuration_error": "Configuration error",
    "command_rejected": "Command rejected",
    "sensor_fault": "Sensor fault",
    "temperature_sensor_fault": "Temperature sensor fault",
    "flow_sensor_fault": "Flow sensor fault",
    "measurement_fault": "Measurement fault",
    "hardware_fault": "Hardware fault",
    "software_fault": "Software fault",
    "memory_fault": "Memory fault",
    "communication_fault": "Communication fault",
}

ALARMS = {
    **STATUS_ALARMS,
    **_CONDITIONS,
    **{f"{name}_earlier": f"{label}, earlier" for name, label in _CONDITIONS.items()},
}
"""A name ending in `_earlier` is a condition that the meter remembers, and that may be over."""
