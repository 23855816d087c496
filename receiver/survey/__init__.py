"""What the receiver found on the air, for people to read. Nothing here feeds the signal path."""
