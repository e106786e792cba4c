"""The actions of `market` and `wallet` by subject, each with its flags and then its handler."""
