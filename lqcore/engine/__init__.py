"""What the loop runs on: the player that asks a policy, the simulated plant, and the guard."""
