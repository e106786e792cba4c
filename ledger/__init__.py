"""The chain from Python. Nothing here is public: programs use the contract's interface."""

__all__: list[str] = []
