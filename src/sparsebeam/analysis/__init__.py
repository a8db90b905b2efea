"""Questions built on solving: least power, the front, the margin and admission."""
