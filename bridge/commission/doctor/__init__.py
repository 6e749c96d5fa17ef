"""`doctor`: each read of a driver tried on the real device, and what follows from the replies."""
