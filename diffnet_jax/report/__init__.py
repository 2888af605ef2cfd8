"""The HTML report of a `Network`."""
