"""What builds the book. `prepare` has the steps in order."""
