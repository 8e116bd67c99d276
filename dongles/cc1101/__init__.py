"""A bare TI CC1101 on SPI: its registers, the chip, and the receiver that polls it."""
