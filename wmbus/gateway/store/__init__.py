"""The SQLite file that keeps telegrams, readings, counters and undelivered messages."""
