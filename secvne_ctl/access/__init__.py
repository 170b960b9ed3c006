"""Who is asking, and how much they may have."""

from secvne_ctl.access.callers import OPERATOR, Caller, Forbidden, OverQuota, Quota, TooMany, Unauthorised, Use

__all__ = ["OPERATOR", "Caller", "Forbidden", "OverQuota", "Quota", "TooMany", "Unauthorised", "Use"]
