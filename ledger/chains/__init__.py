"""Reaching a chain: embedded, or a node by JSON-RPC."""
