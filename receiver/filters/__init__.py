"""What estimators share: least squares, Wiener filters, delay and Doppler fits, and stripping the alphabet."""
