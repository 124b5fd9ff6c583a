"""Drive a plan through random days. Start reading at `trial`."""
