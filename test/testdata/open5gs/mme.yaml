# Read by Open5GS's MME, and by covey's in its place.
logger:
global:
  max: {ue: 2048}
mme:
  freeDiameter: {{.Dir}}/mme.conf
  s1ap:
    server: [{address: 127.0.0.2}]
  gtpc:
    server: [{address: 127.0.0.2}]
    client:
      sgwc: [{address: 127.0.0.3}]
      smf: [{address: 127.0.0.4}]
  gummei:
    - {plmn_id: {mcc: 001, mnc: 01}, mme_gid: 2, mme_code: 1}
  tai:
    - {plmn_id: {mcc: 001, mnc: 01}, tac: [1, 7]}
  security:
    integrity_order: [EIA2, EIA1]
    ciphering_order: [EEA2, EEA1]
  network_name: {full: Interop}
  time:
    t3412: {value: 540}
