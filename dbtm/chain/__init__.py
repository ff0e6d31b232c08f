"""The market on an EVM: compiled contracts, nodes, wallets and events."""
