"""Integration, on top of diffrax."""
