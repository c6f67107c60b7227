"""What a model is and how it runs. Arrays in, arrays out."""
