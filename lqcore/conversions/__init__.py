"""The same plant in another form: in discrete time, or in the paper's units."""
