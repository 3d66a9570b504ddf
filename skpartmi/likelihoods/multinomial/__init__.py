"""The likelihood for contingency tables."""
