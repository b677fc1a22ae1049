"""What every study shares: summaries, tables, the figures' style and the console."""
