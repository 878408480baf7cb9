"""The stochastic unit commitment of the day before."""
