"""Saved results and models."""
