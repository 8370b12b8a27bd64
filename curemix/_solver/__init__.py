"""The ghost-copy EM. Read ``loop.py`` first, then ``e_step.py`` and ``m_step.py``."""
