"""The values of the embedding problem and its rules, as docs/model.md states them. No I/O."""

from secvne_ctl.model.checker import violations
from secvne_ctl.model.embedding import Embedding, Part, Path, Placement, Rejected, Route, Side
from secvne_ctl.model.ledger import Ledger, Overbooked
from secvne_ctl.model.outage import Outage
from secvne_ctl.model.pricing import priced
from secvne_ctl.model.request import Avail, Disjoint, Host, Request, VirtualLink, VirtualNode
from secvne_ctl.model.restrictions import UNRESTRICTED, Restrictions
from secvne_ctl.model.substrate import (
    BFD_MAC,
    Cloud,
    Hop,
    Link,
    Resource,
    Substrate,
    Switch,
    TunnelClass,
    Tunnels,
    Weights,
    called,
    hop,
)

__all__ = [
    "BFD_MAC",
    "UNRESTRICTED",
    "Avail",
    "Cloud",
    "Disjoint",
    "Embedding",
    "Hop",
    "Host",
    "Ledger",
    "Link",
    "Outage",
    "Overbooked",
    "Part",
    "Path",
    "Placement",
    "Rejected",
    "Request",
    "Resource",
    "Restrictions",
    "Route",
    "Side",
    "Substrate",
    "Switch",
    "TunnelClass",
    "Tunnels",
    "VirtualLink",
    "VirtualNode",
    "Weights",
    "called",
    "hop",
    "priced",
    "violations",
]
