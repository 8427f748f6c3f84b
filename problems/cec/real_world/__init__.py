"""The formulas of CEC 2020's real-world suite, by field. They follow the organisers' MATLAB code."""
