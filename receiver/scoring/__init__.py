"""The one part of the receiver that sees the truth, and the sums that it keeps."""
