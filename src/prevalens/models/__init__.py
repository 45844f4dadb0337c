"""One file a model: counts in, posterior out, no I/O."""
