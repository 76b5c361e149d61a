"""Learned Moreau envelopes: networks, their training, the proof of L <= rho, and model files."""
