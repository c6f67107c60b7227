"""Estimation and inference. Arrays in, arrays out."""
