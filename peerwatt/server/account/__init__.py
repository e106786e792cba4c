"""The householder's pages: joining, her account and her bill, on a phone."""
