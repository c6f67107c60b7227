"""Paths of several series together."""
