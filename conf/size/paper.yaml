# The paper's sizes, and as much again for the studies that go past it.
spectrum_n: 10000
trials: 500
detection_n: [100, 400, 1600, 3600]
detection_trials: 1000
depth_n: 2000
depth_trials: 400
