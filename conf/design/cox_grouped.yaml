# As cox_visits, but all visits fall on multiples of 0.5.
defaults:
  - cox_visits
  - _self_

resolution: 0.5
