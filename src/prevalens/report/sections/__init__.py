"""Each section of the report, as a function from the shareable results to its blocks."""
