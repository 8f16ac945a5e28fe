"""Scanning whole scenes with a fitted discriminant."""
