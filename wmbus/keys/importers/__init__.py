"""Reading a file of keys, whoever wrote it. What it is follows from its content.

Each reader is imported when a file needs it, which keeps a start with our own files quick.
"""

from pathlib import Path

from wmbus.keys import meter_file
from wmbus.keys.source import Found, decode_text, read_limited


def read_plain(path: Path, *, in_folder: bool) -> Found:
    text = decode_text(read_limited(path))
    if path.suffix.lower() == ".toml":
        return Found([meter_file.parse_toml_file(path, text)])
    if path.suffix.lower() == ".key" or not in_folder:
        return Found([meter_file.parse_key_file(path, text)])
    return Found()
