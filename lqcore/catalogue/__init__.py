"""The built-in policies and the published plants, by name."""
