"""The treasurer's pages, on her own machine. They call the same code as her commands."""
