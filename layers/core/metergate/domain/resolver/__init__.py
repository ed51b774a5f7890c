"""Which of a meter's stored values count. Every output reads through these rules.

Stored values are never changed. What is wrong with one is worked out on reading, from its rivals
and its neighbours in time, so the order of arrival cannot affect the result.

| Module | Question |
|---|---|
| `rivals` | Several values for one point: which is shown? |
| `overlaps` | Two devices recorded the same time: whose intervals count? |
| `domain.registers` | Does a register follow from the readings around it? |
| `tiebreak` | Which of a disputed interval's values agrees with the registers? |
"""
