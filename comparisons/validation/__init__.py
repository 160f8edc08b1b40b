"""EM beside MAP and the posterior, on any events."""
