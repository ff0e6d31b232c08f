"""The dealer: it solves the matching LP and posts quotes and proposals."""
