"""Makes substrate files: from other tools' topologies, and from a seed."""
