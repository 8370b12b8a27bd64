"""The numerical core: arrays in, frozen dataclasses out.

Notation follows the method page of the manual. Subject ``i`` has log-odds ``u`` of being
susceptible and latency predictor ``eta``, with ``r = exp(eta)``. The baseline has ``K``
``jumps``; their running sums are its ``levels``. Subjects and times lie along the last axis
of every array, so a stack of vectors is handled like one.
"""
