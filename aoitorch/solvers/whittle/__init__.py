"""Exact Whittle indices: of a whole source, of one of its states, and of any two-action arm."""
