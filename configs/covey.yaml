# A whole core: covey up -c covey.yaml
# Every value here is the default, so keep only those that you change.
# docs/reference/configuration.md has all the keys.

db: covey.db # or mongodb://host/open5gs
# db_key_file: /etc/covey/db.key  # encrypts the keys in the database

# Besides covey's own user and root, only these users of the machine may be a function's peer, or read the API without the token.
local_users: [open5gs]

log:
  level: info # debug adds each procedure that succeeds
  format: text # or json

api:
  # listen: 127.0.0.1:9090  # the API, /metrics and the status page
  # token_file: /etc/covey/token  # needed to change anything, and for anyone else to read

mme:
  name: covey
  networks:
    - { plmn: 001/01, tacs: [1, 7] }
    - { plmn: 999/70, tacs: [1, 7] }
  s1:
    listen: 127.0.0.2:36412 # for an eNB on another machine, an address that it can reach
  security:
    ciphering: [EEA2, EEA1, EEA3] # EEA0 is used only where it is the only one
    integrity: [EIA2, EIA1, EIA3]
    key_lifetime: 24h # then renewed when the device next calls
  timers:
    t3412: 54m # between periodic updates
  state: auto # beside the database; "" makes devices attach again after a restart

gateway: # the built-in SGW/PGW
  gtpu: 127.0.0.6:2152 # eNBs must reach this too
  tun: covey0
  ipv4_pool: 10.45.0.0/16
  ipv6_pool: 2001:db8:cafe::/48
  apns:
    - name: internet

hss:
  identity: hss.localdomain
  realm: localdomain
  listen:
    - address: 127.0.0.8:3868
