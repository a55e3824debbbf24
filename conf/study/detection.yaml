# How well the top eigenvalue tells planted from noise as n grows: ROC curves and power.
name: detection
sizes: ${size.detection_n}
beta: 0.9
trials: ${size.detection_trials}
level: 0.05   # the rate of false alarms at which power is measured
