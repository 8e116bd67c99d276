"""The web page and its JSON routes. Only `settings` may be imported without the `web` extra."""
