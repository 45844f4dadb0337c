"""An approximate posterior for thousands of areas, in the manner of INLA (Rue, Martino and Chopin 2009)."""
