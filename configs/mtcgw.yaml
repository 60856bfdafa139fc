# An MTC gateway (Tier 2), behind the S1 gateway of s1gw.yaml.
# docs/reference/group-gateways.md explains the tiers. All but the group and the key are defaults.
#
#   covey mtcgw -c configs/mtcgw.yaml
mtcgw:
  group: 00f1100102030405        # yours is in: covey group show NAME
  scheme: hgmaka                 # or shamir
  plmn: 001/01                   # where the members will attach
  listen: 127.0.0.21:36499       # the capillary link: the members' local network
  # multicast: 239.1.2.3:36499   # without it, REKEY is copied to each admitted member
  max_members: 16384             # addresses that it remembers for those copies
  round:
    expected: 0                  # the number of members, if known: a round or a batch closes once all are in
    gather: 200ms                # a round stays open this long after its first HELLO
    respond: 2s                  # for the cards to answer
    resend: 1s                   # between tries to the MME, of which there are four; RESPONSE waits twice as long
    beacon: 0s                   # between multicast BEACONs; with 0s, members ask for them
    rounds: 256                  # in progress at once
    relays: 1024                 # enrolment and PATH requests in flight

  # The way to the MME is one of these two.
  s1gw:
    address: 127.0.0.22:36498
    id: 1
    key: 6578616d706c65206b65792c206e6f7420666f722061206c697665206e657421 # for loopback only; make your own: openssl rand -hex 32
  lte:                           # its own attach, with a card and an eNB in software
    # imsi: "001010000000100"    # a subscriber that the MME lists under groups.gateways
    # k: ...
    # opc: ...
    mme: 127.0.0.2:36412
    enb_id: 0xf0002              # each gateway needs its own
    tac: 1
    redial: 1s
