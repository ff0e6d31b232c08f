"""A market in the browser. docs/explorer.md describes it."""
