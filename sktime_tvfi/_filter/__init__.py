"""The filter and its estimation. Arrays in, arrays out: no pandas and no sktime."""
