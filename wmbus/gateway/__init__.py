"""The running service: receivers feed one decoder, whose telegrams go to every output."""
