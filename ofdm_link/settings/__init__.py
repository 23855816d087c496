"""What users configure: the file, and each stream."""
