"""Policies that are not in the paper: later rivals, and our own variants of its bias."""
