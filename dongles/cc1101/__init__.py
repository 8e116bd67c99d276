"""A bare TI CC1101 on SPI: its registers, the chip, its wires, and the receiver that polls it."""
