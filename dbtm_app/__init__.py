"""What people run: the command line, simulations, audits and studies."""
