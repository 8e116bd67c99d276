"""Opening a ZIP file in memory, within limits. Nothing is ever extracted to disk."""

import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from wmbus.keys.source import MEGABYTE, file_error

MAX_UNPACKED_SIZE = 64 * MEGABYTE
MAX_MEMBERS = 1000

# zipfile puts no bound on what bzip2 and LZMA make of one block.
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_ENCRYPTED = 0x01


def unpack(path: Path, data: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if cause := _refusal(members):
                raise zipfile.LargeZipFile(cause)
            return {member.filename: _read(archive, member) for member in members}
    except zipfile.LargeZipFile as refusal:
        raise file_error(path, refusal) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError, IndexError):
        raise file_error(path, "this ZIP or XLSX file is damaged; get it again") from None


def _refusal(members: list[zipfile.ZipInfo]) -> str | None:
    if len(members) > MAX_MEMBERS or sum(m.file_size for m in members) > MAX_UNPACKED_SIZE:
        limit = MAX_UNPACKED_SIZE // MEGABYTE
        return f"unpacked, this is more than the limit of {limit} MB in {MAX_MEMBERS} files"
    if any(member.flag_bits & _ENCRYPTED for member in members):
        return "this ZIP file has a password; unpack it, and import what is inside"
    if any(member.compress_type not in _BOUNDED_METHODS for member in members):
        return "this ZIP file is packed in an unusual way; unpack it, and import what is inside"
    return None


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # with a size, a header that lies inflates nothing


def key_member(path: Path, members: dict[str, bytes]) -> bytes:
    """The one KEM file of an archive, or else its only file."""
    if "content.xml" in members and "mimetype" in members:
        raise file_error(path, "this is an OpenDocument file; save it as XLSX or CSV")
    names = [name for name in members if not PurePosixPath(name).name.startswith(".")]
    chosen = [name for name in names if name.lower().endswith((".kem", ".kem2"))] or names
    if len(chosen) != 1 or members[chosen[0]].startswith(b"PK\x03\x04"):
        cause = "this ZIP file does not hold exactly one key file; unpack it, and import each"
        raise file_error(path, cause)
    return members[chosen[0]]
