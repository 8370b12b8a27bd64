"""The step baseline: its three likelihoods, Louis' information, and the ghost-copy EM.

Read ``terms.py`` for the likelihood, and ``loop.py``, ``e_step.py`` and ``m_step.py`` for the EM.

The notation is that of the manual's method page. A subject is susceptible with probability
``p = expit(u)``, where ``u`` is her incidence predictor. If she is, her hazard is the baseline's
times ``r = exp(eta)``, where ``eta`` is her latency predictor. The baseline has ``K`` ``jumps``,
whose running sums are the ``cumulative`` hazard. Subjects and times lie along the last axis of
every array, so that a stack of vectors is handled like a single one.
"""
