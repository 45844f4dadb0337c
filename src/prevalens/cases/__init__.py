"""From canonical tables to one row a person, and from there to counts."""
