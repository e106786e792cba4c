"""The door of a served ledger: how wallets and the oracle reach it, by signed messages."""
