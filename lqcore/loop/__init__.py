"""One run: the learner, and the simulator and the online controller that drive it."""
