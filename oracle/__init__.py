"""The grid side of the market. Nothing here is public: programs use the command line."""

__all__: list[str] = []
