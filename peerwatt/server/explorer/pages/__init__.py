"""The pages: the API's views, rendered for people."""
