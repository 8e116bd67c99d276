"""A simulated two-way meter, for the demo, for `--dry-run` and for tests."""
