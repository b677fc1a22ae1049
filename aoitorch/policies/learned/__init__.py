"""The policies that can be trained ahead of time."""
