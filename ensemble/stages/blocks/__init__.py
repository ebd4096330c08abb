"""How a forecast's blocks of catalogs get into the store, whoever writes them.

A block's counts fill chunks of their own, so the task that simulates it can write them. The kept events of all
blocks lie end to end, and a task cannot know where its own begin. It leaves them in a checkpoint, and later tasks,
each with whole chunks of its own, move them into place.

The files are the same if the driver writes them instead.
"""
