"""How nodes talk: generated stubs, conversion between messages and arrays, channels, servers and TLS."""

import os

# gRPC reads this once, on import. Its own log repeats, unreadably, what ours says about each failed connection.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
