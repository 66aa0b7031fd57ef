"""The stability classifier: arrays in, probabilities out. It knows nothing of power systems."""
