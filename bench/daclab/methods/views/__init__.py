"""What each method adds to the report of a plain curve."""
