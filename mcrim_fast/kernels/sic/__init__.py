"""Successive interference cancellation: the paper's K-phase rule, and our joint iteration."""
