"""Many runs: comparisons, and what summarises, draws and keeps them."""
