"""Cells, shards and clocks; the merged view and its results; and their stored form."""
