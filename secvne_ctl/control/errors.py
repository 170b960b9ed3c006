"""Why the controller refuses a command. Each message is for the caller."""

from secvne_ctl.access import Forbidden, OverQuota
from secvne_ctl.model import Rejected


class NoSuchNetwork(Exception):
    pass


class NoSuchHost(Exception):
    pass


class NameTaken(Exception):
    pass


class NoBackup(Exception):
    pass


class Changed(Exception):
    """The network is no longer as the caller last saw it."""


REFUSALS = (NoSuchNetwork, NoSuchHost, NameTaken, NoBackup, Changed, Forbidden, OverQuota, Rejected)
