"""The spectral basis: Fourier series along periodic axes, cosines and sines between walls."""
