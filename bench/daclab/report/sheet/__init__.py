"""The table of parameters that opens the page of one result or of a sweep."""
