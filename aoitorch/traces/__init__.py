"""Measurement files to rates."""
