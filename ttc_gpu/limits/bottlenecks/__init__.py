"""What holds a limit back, and what might raise it. docs/bottlenecks.md describes the method."""
