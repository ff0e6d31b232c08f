"""The library that dealer, agents and applications share."""
