"""GLACE: an LSTM across trials, and transfer to other electrodes."""
