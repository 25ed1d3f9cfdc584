# As cox_visits, but four in ten event times are exact.
defaults:
  - cox_visits
  - _self_

exact: 0.4
