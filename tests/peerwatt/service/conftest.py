from tests.peerwatt.roles.conftest import _community, _founded, blank, community, pilot

__all__ = ["_community", "_founded", "blank", "community", "pilot"]
