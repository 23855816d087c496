"""`inspect`: what a recording holds, from a bounded part of it."""
