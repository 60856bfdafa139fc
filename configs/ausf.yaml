# The AUSF, in place of Open5GS's: covey ausf -c configs/ausf.yaml
# It takes its vectors from covey's HSS, such as that of hss.yaml.
ausf:
  listen: 127.0.0.11:7777
  networks: ["001/01", "999/70"]
  nrf: http://127.0.0.10:7777
  udm: http://127.0.0.12:7777
  hss:
    identity: ausf.localdomain
    realm: localdomain
    peers:
      - {identity: hss.localdomain, address: 127.0.0.8:3868}
  # For cards that conceal their identity, the entries of hnet in Open5GS's udm.yaml:
  # suci_keys: [{id: 1, scheme: 1, key: hnet-1.key}]
