"""The questions: least power, the front, max-min, the sum rate, admission, hold-out."""
