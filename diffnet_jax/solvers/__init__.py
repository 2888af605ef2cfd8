"""The algorithms, and the one interface in front of them."""
