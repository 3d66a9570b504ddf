"""The likelihood for columns of any type."""
