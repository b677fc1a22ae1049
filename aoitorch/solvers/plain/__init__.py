"""The textbook solvers. They read only a source's `Tables`, so they serve any source.

Tests hold the fast solvers to these.
"""
