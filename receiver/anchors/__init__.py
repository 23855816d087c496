"""The channel from an anchor alone, for the synchroniser and for code-aided tracking."""
