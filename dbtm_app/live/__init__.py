"""A market that runs in real time, with each party in its own process."""
