"""Everything that touches storage or the cluster."""
