"""The two-way modem behind `mcrim tnc`: KISS, cutting and joining of packets, and when to transmit."""
