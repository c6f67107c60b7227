"""Time labels and raw values: checked once, and turned into arrays on a grid of steps."""
