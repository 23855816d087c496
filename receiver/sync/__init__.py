"""Synchronisers find the bursts in a stream of samples. `base` is their contract and `registry` lists them."""
