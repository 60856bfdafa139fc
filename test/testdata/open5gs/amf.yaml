logger:
global:
  max: {ue: 128}
amf:
  sbi:
    server: [{address: 127.0.0.5, port: 7777}]
    client:
      scp: [{uri: "http://127.0.0.200:7777"}]
  ngap:
    server: [{address: 127.0.0.5}]
  amf_name: interop
  guami:
    - {plmn_id: {mcc: 001, mnc: 01}, amf_id: {region: 2, set: 1}}
  tai:
    - {plmn_id: {mcc: 001, mnc: 01}, tac: 1}
  plmn_support:
    - {plmn_id: {mcc: 001, mnc: 01}, s_nssai: [{sst: 1}]}
  security:
    integrity_order: [NIA2]
    ciphering_order: [NEA2]
  network_name: {full: Interop}
  time:
    t3512: {value: 540}
