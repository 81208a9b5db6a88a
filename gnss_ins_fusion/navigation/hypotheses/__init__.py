"""Doubt as multiple hypotheses: all that a Kalman filter cannot linearise is decided here.

* `tracks`: when GNSS and the filter disagree, one hypothesis follows GNSS and another goes on by dead
  reckoning. `odds` weighs them.
* `headings`: within each hypothesis, rival filters face every way until the data have chosen one.
* `mounting`: each rival reads from its own direction of travel which way the IMU faces.
* `poses`: a pose from SLAM, a person or the last drive is weighed against GNSS.
* `sensors`: a sensor that is stuck, or that the data keep refusing, is set aside.

In ordinary driving there is one hypothesis, with one filter.
"""
