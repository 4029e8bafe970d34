"""The folder in which a run waits until it is whole: its states, its lease, and resuming it."""
