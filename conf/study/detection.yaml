name: detection
sizes: ${size.detection_n}
beta: 0.9
trials: ${size.detection_trials}
level: 0.05
