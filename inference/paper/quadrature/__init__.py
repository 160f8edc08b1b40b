"""The exact posterior of the paper's model. It shares no code with EM, which it is there to check."""
