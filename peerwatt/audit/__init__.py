"""The auditor: replays a ledger and works out every figure again, trusting nobody."""
