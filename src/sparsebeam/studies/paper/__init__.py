"""Zhuang and Lau's evaluation: its studies, its printed numbers, and the report on both."""
