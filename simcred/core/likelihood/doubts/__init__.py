"""Signs in the residuals that a calibration's stated uncertainty cannot be believed.

If the statistical model holds, what one posterior draw leaves of the measurements is independent
normal noise, whatever was fitted. So each check is a classical test on each of
several draws, and raises a doubt if the median of their p-values is below its level.
"""
