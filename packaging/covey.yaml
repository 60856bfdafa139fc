# The configuration of covey.service and covey@.service.
# In /usr/share/doc/covey, docs/reference/configuration.md has all the keys, and examples/ has commented files.
# Keep every path absolute, so that a command finds the same files from any directory:
#   sudo covey subscriber import sims.csv -c /etc/covey/covey.yaml

db: /var/lib/covey/covey.db # or mongodb://host/open5gs
state_dir: /var/lib/covey # devices and sessions, which survive a restart
# db_key_file: /etc/covey/db.key  # encrypts the keys in the database

# Besides covey and root, only these users of the machine may be a function's peer, or read the API without the token.
local_users: [open5gs]

api:
  # token_file: /etc/covey/token  # needed to change anything, and for anyone else to read

mme:
  networks:
    - { plmn: 001/01, tacs: [1, 7] }
    - { plmn: 999/70, tacs: [1, 7] }
  s1:
    listen: 127.0.0.2:36412 # for an eNB on another machine, an address that it can reach

gateway:
  gtpu: 127.0.0.6:2152 # eNBs must reach this too
