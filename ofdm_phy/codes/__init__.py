"""Error-correcting codes, behind the interface in `base`."""
