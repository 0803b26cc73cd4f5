"""Checked, documented functions of one pair (c, A)."""
