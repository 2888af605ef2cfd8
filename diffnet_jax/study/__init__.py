"""From a table to a `Network`: validation, preprocessing, fitting and plain-word views."""
