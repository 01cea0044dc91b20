"""Forward error correction: Reed-Solomon, and list decoding on top of it."""
