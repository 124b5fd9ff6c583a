"""Make a plan reliable, and able to do without any one pad. Start reading at `rounds`."""
