"""The two reports of `reproduce`: their studies, and what their rows show."""
