"""Buildings, and the routes that a signal can take among them."""
