"""Keeps networks on disk."""

from secvne_ctl.control.store.database import StoreError, default_location
from secvne_ctl.control.store.records import Store

__all__ = ["Store", "StoreError", "default_location"]
