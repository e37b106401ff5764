"""Plumbing: checks on input, safe writing of files, subclasses of Policy, and old pickles."""
