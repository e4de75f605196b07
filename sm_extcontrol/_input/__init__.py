"""The input layer: frames, formulas and arrays become one validated study."""
