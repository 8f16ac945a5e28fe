"""Rectified local filters, averaged over a group."""
