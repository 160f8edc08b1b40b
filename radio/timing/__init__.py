"""When a signal arrived: delays between recordings, their echoes, and the clocks."""
