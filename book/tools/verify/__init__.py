"""The check that the code still gives the stored results."""
