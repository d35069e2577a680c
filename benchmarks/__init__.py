"""Measurements of accuracy and speed. They write their figures into the pages under docs/."""
