"""Agents: private valuations, bidding strategies and the wallet bot."""
