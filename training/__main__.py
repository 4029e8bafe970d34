"""``python -m training``."""

from .command import main

main()
