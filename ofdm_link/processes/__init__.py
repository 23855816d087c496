"""What every service needs in order to start, run and stop."""
