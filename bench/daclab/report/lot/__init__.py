"""What the points of a sweep say together: verdicts of parts, statistics, mismatch and drift."""
