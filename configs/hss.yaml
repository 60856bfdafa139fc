# The HSS alone, in place of Open5GS's: covey hss -c configs/hss.yaml
db: covey.db

hss:
  identity: hss.localdomain
  realm: localdomain
  listen:
    - address: 127.0.0.8:3868
  peers:
    - identity: mme.localdomain
      from: [127.0.0.0/8]
      networks: ["001/01", "999/70"]
      groups: ["*"]
    - identity: ausf.localdomain
      from: [127.0.0.0/8]
      networks:
        - 5G:mnc001.mcc001.3gppnetwork.org
        - 5G:mnc070.mcc999.3gppnetwork.org
      groups: ["*"]
