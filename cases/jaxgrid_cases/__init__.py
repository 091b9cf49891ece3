"""Data only: the bundled networks, unit tables and study files."""
