"""Both scales set up for a plan, their time steps from a state, and what these leave."""
