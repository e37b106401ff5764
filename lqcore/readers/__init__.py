"""Systems from files, and policies and settings from what a user types."""
