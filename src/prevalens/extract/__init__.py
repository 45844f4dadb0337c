"""From the files of an extract to canonical tables and quality counts."""
