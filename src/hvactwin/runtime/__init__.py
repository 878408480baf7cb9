"""What the simulators and commands run on: mosaik's timetable, workers, progress and the log."""
