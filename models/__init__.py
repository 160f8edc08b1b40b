"""What is true of the world: geometry, measurements, fixes, the Pyro models and the simulator."""
