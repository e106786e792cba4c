"""The actions of `market`, `wallet`, `oracle` and `meter`: flags in, a role's work, words out."""
