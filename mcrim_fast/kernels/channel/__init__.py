"""The simulated channel: noise and fading."""
