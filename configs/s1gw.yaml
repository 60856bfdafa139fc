# An S1 gateway (Tier 3), for the MTC gateway of mtcgw.yaml.
# docs/reference/group-gateways.md explains the tiers. All but the lists of gateways are defaults.
#
#   covey s1gw -c configs/s1gw.yaml    beside an MME that lists it as below
#   covey up   -c configs/s1gw.yaml    in a whole core
s1gw:
  listen: 127.0.0.22:36498       # sealed UDP, from the MTC gateways
  mme: 127.0.0.2:36412
  plmn: 001/01
  tac: 1                         # any that the MME serves
  enb_id: 0xf0003                # its name in S1 Setup, which no eNB may share
  redial: 1s
  gateways:                      # the MTC gateways that it serves
    - id: 1
      key: 6578616d706c65206b65792c206e6f7420666f722061206c697665206e657421 # for loopback only; make your own: openssl rand -hex 32
      groups: [00f1100102030405] # yours are in: covey group list

mme:
  groups:
    gateways:
      - enb_id: 0xf0003
        # from: [192.0.2.7/32]   # where the S1 gateway connects from; without it, loopback only
        any_group: true          # or groups: [...]
