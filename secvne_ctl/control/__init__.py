"""What the controller knows and decides: one state, the steps that change it, and the loop that runs them.

It knows no OpenFlow, SQL or HTTP. docs/architecture.md is the guide.
"""
