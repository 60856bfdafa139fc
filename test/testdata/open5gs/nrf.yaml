logger:
global:
  max: {ue: 128}
nrf:
  sbi:
    server: [{address: 127.0.0.10, port: 7777}]
  serving: [{plmn_id: {mcc: 001, mnc: 01}}]
