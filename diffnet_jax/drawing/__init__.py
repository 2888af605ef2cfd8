"""What the figures and the report both draw: which rows, where, and in which colours."""
