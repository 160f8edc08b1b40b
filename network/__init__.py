"""An EM node on ZeroMQ sockets.

For distributed EM, an event takes four steps. In the roll call, each node floods its live links, its position and its
kind of row. The reference then floods its row, the area, the seed and the schedule, and the others their offers of
starts. In each round of gossip a node swaps averages with its neighbours under Metropolis weights, and the reference's
rulings travel with them. Last, each floods where it ended and how its own row fits, from which all work out the same
status and covariance.

For the method posterior, each floods its links and its rows, locates the event, and floods a digest of the rows with
its position.

Of a node's counts, `fixes` and `unplaced` are lines printed with and without a position. `neighbours_lost` and
`refused_connections` are links that went down and handshakes that failed. `repeated` and `late` messages were known or
out of date. `malformed`, `non_finite`, `oversized`, `other_version`, `unknown_sender` and `overflow` ones were dropped
as bad, or for lack of room.
"""
