"""What every part needs: input checks, files, memory limits, random numbers, saved state."""
