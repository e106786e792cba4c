"""How wallets and the oracle reach a served ledger, by signed messages: the API's `door`."""
