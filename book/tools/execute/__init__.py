"""Running the notebooks with papermill, each in a kernel of its own."""
