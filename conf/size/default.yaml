# About a minute a study on two cores.
spectrum_n: 3000
trials: 25
detection_n: [100, 400, 1600]
detection_trials: 400
depth_n: 1000
depth_trials: 100
