"""Scanning whole scenes, and judging what was found."""
