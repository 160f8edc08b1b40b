"""An EM node on ZeroMQ sockets."""
