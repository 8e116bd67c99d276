"""From what a meter sent to what a person wants: reading names, models and vendor payloads."""
