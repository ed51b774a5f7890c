"""A fleet of meters that misbehave as real ones do: `metergate simulate --difficult`.

It takes the messages and their bytes from Metergate, and nothing else. Its grid, its midnights and
its names are its own, so a mistake in the head-end's cannot cancel out.
"""
