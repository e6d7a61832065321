"""Packets with a convolutional code, and the turbo equaliser that receives them."""
