"""The values of the embedding problem and its rules, as docs/embedding.md states them. No I/O."""

from secvne_ctl.model.checker import violations
from secvne_ctl.model.embedding import (
    DETOUR,
    ROLES,
    Embedding,
    Part,
    Path,
    Placement,
    Rejected,
    Role,
    Route,
    Side,
    Subject,
    side_of,
    subject_called,
)
from secvne_ctl.model.hosts import Host
from secvne_ctl.model.ledger import Ledger, Overbooked
from secvne_ctl.model.levels import ANY, Levels
from secvne_ctl.model.outage import Outage
from secvne_ctl.model.pricing import priced
from secvne_ctl.model.request import Avail, Choice, Disjoint, Policy, Request, Variant, VirtualLink, VirtualNode
from secvne_ctl.model.restrictions import UNRESTRICTED, Restrictions
from secvne_ctl.model.substrate import (
    BFD_MAC,
    Cloud,
    Hop,
    Link,
    Machine,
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
    "ANY",
    "BFD_MAC",
    "DETOUR",
    "ROLES",
    "UNRESTRICTED",
    "Avail",
    "Choice",
    "Cloud",
    "Disjoint",
    "Embedding",
    "Hop",
    "Host",
    "Ledger",
    "Levels",
    "Link",
    "Machine",
    "Outage",
    "Overbooked",
    "Part",
    "Path",
    "Placement",
    "Policy",
    "Rejected",
    "Request",
    "Resource",
    "Restrictions",
    "Role",
    "Route",
    "Side",
    "Subject",
    "Substrate",
    "Switch",
    "TunnelClass",
    "Tunnels",
    "Variant",
    "VirtualLink",
    "VirtualNode",
    "Weights",
    "called",
    "hop",
    "priced",
    "side_of",
    "subject_called",
    "violations",
]
