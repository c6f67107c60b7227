"""Choosing and combining models. Arrays in, arrays out."""
