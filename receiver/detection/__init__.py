"""From cells and a channel estimate to points, and how well they fit."""
