"""The application layer: data records, their tables, and layouts that are parsed only once."""
