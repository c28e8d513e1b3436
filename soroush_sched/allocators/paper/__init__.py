"""AW, GB and EB as published in Namyar et al., *Solving Max-Min Fair Resource Allocations Quickly on Large Graphs*.

Demand k has weight w, and on its path p a utility q for each unit of rate, which uses r of each edge. Its utility over
all its paths is f, and its *level* is f / w. Nothing is added to protect a demand, so one can end with nothing.
"""
