network: network.xlsx
profiles: {file: profiles.csv, normalise: true}
energy_per_kwh: 0.08
switching: 20
outage_per_kwh: {residential: 0.5, commercial: 8.5, industrial: 9}
v_min_pu: 0.94
v_max_pu: 1.06
transfer: true
period: hour
only: [02, 05]
05_dp_schedule:
  seed: 3
