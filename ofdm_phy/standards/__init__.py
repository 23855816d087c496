"""A folder for each standard."""
