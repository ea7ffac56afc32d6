"""How nodes talk: generated stubs, conversion between messages and arrays, channels, servers and TLS."""
