# The MME alone, in place of Open5GS's: covey mme -c configs/mme.yaml
# The HSS, the SGW and the PGW are at Open5GS's default addresses.
mme:
  networks:
    - {plmn: "001/01", tacs: [1, 7]}
    - {plmn: "999/70", tacs: [1, 7]}
  group_id: 2
  code: 1
  state: mme.state
  s1:
    listen: 127.0.0.2:36412
  s6a:
    identity: mme.localdomain
    realm: localdomain
    peers:
      - {identity: hss.localdomain, address: 127.0.0.8:3868}
  s11:
    listen: 127.0.0.2:2123
    sgws: [127.0.0.3:2123]
    pgw: 127.0.0.4
