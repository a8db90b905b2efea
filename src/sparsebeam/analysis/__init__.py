"""Questions built on solving: least power, the front, the margin, max-min, admission, hold-out."""
