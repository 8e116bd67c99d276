"""Addresses and commands of the CC1101, and its settings for a 26 MHz crystal."""

from dongles.linecodes import SYNC_S, SYNC_T

READ = 0x80
BURST = 0x40
FIFO = 0x3F
FIFO_SIZE = 64

# Command strobes
SRES = 0x30
SRX = 0x34
SIDLE = 0x36
SFRX = 0x3A

# Status registers. They share their addresses with the strobes; the burst bit selects them.
PARTNUM = 0x30
VERSION = 0x31
RSSI = 0x34
MARCSTATE = 0x35
RXBYTES = 0x3B

# Values of MARCSTATE, and the top bit of RXBYTES
IDLE = 0x01
RECEIVING = 0x0D
OVERFLOWED = 0x11
OVERFLOW_FLAG = 0x80

Settings = dict[int, int]

_COMMON: Settings = {
    0x00: 0x06,  # IOCFG2: GDO2 rises at the sync word
    0x02: 0x00,  # IOCFG0: GDO0 follows the FIFO threshold, and puts out no clock
    0x03: 0x07,  # FIFOTHR
    0x06: 0xFF,  # PKTLEN
    0x07: 0x00,  # PKTCTRL1: no address check, no status bytes
    0x08: 0x02,  # PKTCTRL0: endless packet, no CRC, no whitening; we count the bytes
    0x09: 0x00,  # ADDR
    0x0A: 0x00,  # CHANNR
    0x0B: 0x08,  # FSCTRL1
    0x0C: 0x00,  # FSCTRL0
    0x12: 0x06,  # MDMCFG2: 2-FSK; all 16 sync bits and a carrier
    0x13: 0x22,  # MDMCFG1
    0x14: 0xF8,  # MDMCFG0
    0x17: 0x00,  # MCSM1
    0x18: 0x18,  # MCSM0: calibrate on leaving idle
    0x19: 0x2E,  # FOCCFG
    0x1C: 0x09,  # AGCCTRL1
    0x21: 0xB6,  # FREND1
    0x22: 0x10,  # FREND0
    0x29: 0x59,  # FSTEST
    0x2C: 0x81,  # TEST2
    0x2D: 0x35,  # TEST1
    0x2E: 0x09,  # TEST0
}
CALIBRATION: Settings = {0x23: 0xEA, 0x24: 0x2A, 0x25: 0x00, 0x26: 0x1F}
"""FSCAL3 to FSCAL0. The chip writes its results over these, so they cannot be read back."""

_BY_BAND = {  # T and C, S
    0x04: (0x54, 0x76),  # SYNC1
    0x05: (0x3D, 0x96),  # SYNC0
    0x0D: (0x21, 0x21),  # FREQ2: 868.95 MHz; 868.3 MHz
    0x0E: (0x6B, 0x65),  # FREQ1
    0x0F: (0xD0, 0x6A),  # FREQ0
    0x10: (0x5C, 0x6A),  # MDMCFG4: 103 kchip/s in 325 kHz; 32.7 kchip/s in 271 kHz
    0x11: (0x04, 0x4A),  # MDMCFG3
    0x15: (0x44, 0x47),  # DEVIATN: 38 kHz; 48 kHz
    0x1A: (0xBF, 0x6D),  # BSCFG
    0x1B: (0x43, 0x04),  # AGCCTRL2
    0x1D: (0xB5, 0xB2),  # AGCCTRL0
}
SETTINGS: dict[str, Settings] = {
    sync: _COMMON | {address: values[column] for address, values in _BY_BAND.items()}
    for column, sync in enumerate((SYNC_T, SYNC_S))
}
"""By the sync word that they listen for."""
