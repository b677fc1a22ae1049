"""The system, its scenarios, and the one definition of a slot."""
