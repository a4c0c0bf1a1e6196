"""The derivatives of VaR and ES in a model's inputs, on the contour of a settled pass."""
