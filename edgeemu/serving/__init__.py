"""What stages share: users who request and check files, the origin, eviction policies."""
