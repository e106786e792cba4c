"""What people should know beside a result. It is logged, so the caller decides where it goes."""

import logging

LOG = logging.getLogger("peerwatt")


def note(message: str) -> None:
    LOG.warning("%s", message)
